extends: tank.yaml
params: {swing: {amplitude: 2}}
initial: {tank.level: 3}
force: {split.second: 0.25}
outputs: {limits: null, steps: null, powers: null, angles: null, logic: null}
checks: null
