format: 1
step: 10 ms
duration: 50 ms
params:
  limit: {value: 2, range: [0.5, 5]}
  gains: {value: [4, 0.5], range: [0, 10]}
  motor: {rate: {value: 8, range: [1, 20]}}
inputs:
  error: {range: [-3, 3], default: 0.25}
  pair: {size: 2, default: [1, 2]}
  class: {default: 1}
blocks:
  control:
    type: equations
    in: {e: error}
    state: {total: 0}
    next: {total: total + e}
    out: {u: "clamp(gains[0]*e + gains[1]*total, -limit, limit)"}
  lag: {type: equations, in: {u: control.u}, state: {x: 0}, der: {x: motor.rate*(u - x)}}
outputs:
  u: {value: control.u, safe: -0.5}
  θ: lag.x
  shares: pair/class
checks:
  limited: {always: abs(control.u) <= limit}
