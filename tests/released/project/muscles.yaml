format: 1
extends: elbow_person
params_from: person.yaml
step: 10 ms
duration: 0.2 s
blocks:
  biceps: {type: fes_muscle, like: flexor, in: {current: 30 mA, theta: 50 deg}}
  triceps: {type: fes_muscle, like: extensor, in: {current: 35 mA, theta: 40 deg}}
outputs:
  torques: [sum(biceps.torque), sum(triceps.torque)]
  limits: [flexor.comfort_limit, extensor.comfort_limit]
