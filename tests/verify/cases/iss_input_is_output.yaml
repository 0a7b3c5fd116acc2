# Right verdict: refuted, or an error. x' = x + u is unstable from u; naming the output `u` cuts no wire.
format: 1
step: 10 ms
duration: 1 s
blocks:
  control: {type: equations, in: {x: plant.x}, out: {u: -3*x}}
  plant: {type: equations, in: {u: control.u}, state: {x: 1}, der: {x: x + u}}
outputs: {u: control.u}
checks:
  by_output: {iss: {state: plant.x, input: u, gain: 0}}
  by_signal: {iss: {state: plant.x, input: control.u, gain: 0}, expect: refuted}
