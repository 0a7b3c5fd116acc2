format: 1
step: 10 ms
params: {gain: 2}
inputs: {u: {range: [-1, 1]}}
outputs: {y: gain*u}
checks:
  small: {always: y <= 10}
