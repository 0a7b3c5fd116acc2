# With its variant and rig.yaml, this uses every key of format 1.
format: 1
name: tank
description: Two pumps fill a tank.
step: 10 ms
duration: 0.1 s
solver: rk4
params_from: tank_params.yaml
params:
  most: {value: 2, range: [1, 5], description: the largest flow}
  tilt: {value: 30 deg, range: [0 deg, 90 deg], unit: deg}
  weights: [0.25, 0.75]
  swing: {amplitude: 0.5, frequency: 2 Hz}
inputs:
  demand: {range: [-10, 10], default: 1, description: the flow that is wanted}
  leaks: {size: 2, range: [0, null], default: [0.1, 0.2]}
  valve: {unit: deg, default: 45°}
blocks:
  split:
    type: equations
    description: It moves half of the flow to the second pump.
    in: {net: "clamp(demand, -most, most)"}
    state: {shift: 0}
    next: {shift: shift + 10*dt*(net/2 - shift)}
    out: {first: net - shift, second: shift}
  tank:
    type: equations
    in: {first: split.first, second: split.second}
    state: {level: 0}
    der: {level: first + second - level}
  wave: {type: sine, like: swing, period: 20 ms, offset: 10 ms}
  gauge: {use: part.yaml, rate: 5, in: {u: split.first}}
outputs:
  level: {value: tank.level, safe: -1, description: of the water}
  angle: {value: tilt + valve, unit: deg}
  inner: [gauge.y, gauge.lag.x + wave.y]
  limits: abs(-demand) + min(t, 0.05) + max(leaks) + sum(leaks) + dot(weights, leaks) + leaks[1]
  steps: sign(t - 0.05) + step(t - 0.05) + mod(-t, 0.3) + floor(25.1*t) + ceil(25.1*t)
  powers: sqrt(1 + t^2) + exp(t) + log(2 + t**2) + tanh(t) + 1/2
  angles: sin(t) + cos(pi*t) + tan(0.5) + asin(sin(t)/2) + acos(0.5) + atan(t) + atan2(t, 2)
  logic: (2 if 0.015 < t <= 0.055 and not demand == 3 or t > 0.085 else 3) + (demand != 1) + (t >= 1)
checks:
  hidden: {invisible: {of: split.shift, to: tank.level, given: split.net}}
  hidden_at_rest: {invisible: {of: split.shift, to: tank.level, at: equilibrium}}
  leaky: {invisible: {of: split.first, to: tank.level}, expect: refuted}
  settles:
    iss: {state: split.shift, input: split.net, gain: 0.5, while: most > 0, lyapunov: split.shift^2}
  spared:
    description: The second pump changes slowly.
    always: abs(split.second - prev(split.second)) <= 0.5
    assume: demand >= -9
    lemmas: [abs(split.shift) <= 2.5]
    expect: proved
  gentle: {always: abs(split.first) <= most, expect: refuted}
plots:
  Flows:
    lines: {first: split.first, second: split.second}
    dashed: second
    bands: {allowed: [-most, most]}
  Angle: {lines: [angle], unit: deg, x: {value: valve, unit: deg}}
  Level: level
