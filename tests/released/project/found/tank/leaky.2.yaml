format: 1
extends: ../../tank.yaml
duration: 1/100
checks: null
inputs:
  forced_split_first: {}
force:
  split.first: forced_split_first
outputs:
  split_first: split.first
  tank_level: tank.level
