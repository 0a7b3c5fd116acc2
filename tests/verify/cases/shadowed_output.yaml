# Right verdict: refuted, or an error for the ambiguous name. The output `current` reaches 10.
format: 1
step: 10 ms
duration: 1 s
inputs:
  current: {range: [-1, 1], default: 1}
outputs:
  current: 10*current
checks:
  limited: {always: abs(current) <= 1}
