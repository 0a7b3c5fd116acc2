format: 1
step: 10 ms
duration: 0.1 s
blocks:
  shaper: {type: lab_shaper, weights: [1, -0.5], lag: 20 ms, in: {u: [30*t, brake.angle/(1 rad)]}}
  brake: {type: lab_brake, limit: 2 N*m, in: {torque: shaper.y}}
  sensor: {type: lab_sensor}
outputs: {mixed: shaper.mixed, parts: shaper.parts, count: shaper.count, load: sensor.load}
checks:
  limited: {always: brake.level <= 102}
deploy:
  pose: {brake.angle: [20 deg, 40 deg]}
  emulate:
    grace: 30 s
    plant: {use: part.yaml, in: {u: brake.torque}}
    senses: {brake.angle: 0.5 + plant.y, sensor.load: 2.5}
