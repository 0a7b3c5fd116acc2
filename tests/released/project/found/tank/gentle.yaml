format: 1
extends: ../../tank.yaml
duration: 1/100
checks: null
outputs:
  split_first: split.first
