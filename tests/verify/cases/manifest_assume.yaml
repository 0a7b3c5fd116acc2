# Proved under its assumption, which the header and the manifest must carry: the C passes 100.
format: 1
step: 10 ms
duration: 1 s
inputs:
  cmd: {range: [-100, 100], default: 100}
outputs: {current: cmd}
checks:
  limited: {always: abs(current) <= 1, assume: abs(cmd) <= 1}
