# A replay compares exactly, so nothing here calls a function that differs between C libraries.
format: 1
step: 10 ms
duration: 0.3 s
params:
  amplitude: {value: 20 mA, range: [0 mA, 40 mA]}
  comfort: 30 mA
  push: 2 N*m
blocks:
  stim: {type: hasomed_p24, channels: [1, 6], limit: comfort, ramp: 0.1 s, in: {current: [amplitude, 50 mA]}}
  exo:
    type: odrive
    node: 3
    direction: -1
    gear_ratio: 10
    zero_angle: 10 deg
    min_angle: 0 deg
    max_angle: 100 deg
    max_speed: 5 rad/s
    limit: 4 N*m
    ramp: 0.1 s
    on_stop: release
    in: {torque: control.y}
  target:
    type: udp_link
    sends: level
    send_low: 0
    send_high: 1
    receives: grip
    receive_low: -1
    receive_high: 1
    in: {send: smooth.y}
  control: {type: pid, kp: 2, ki: 1, low: -push, high: push, period: 20 ms, in: {error: late.y}}
  late: {type: transport_delay, delay: 30 ms, in: {u: 1 - exo.angle/(1 rad)}}
  smooth: {use: part.yaml, in: {u: target.received + 0.5}}
outputs: {angle: exo.angle, wanted: amplitude}
checks:
  comfortable: {always: stim.delivered <= comfort}
  idle: {always: "stim.delivered[0] <= 0 mA", expect: refuted}
deploy:
  pose: {exo.angle: [40 deg, 60 deg]}
  needs: [comfort, {all: [exo.gear_ratio], unless_zero: push}]
  accepts_refuted: [idle]
  max_late: 100 ms
  max_overruns: 20
  emulate:
    grace: 30 s
    plant: {use: part.yaml, in: {u: exo.torque}}
    senses: {exo.angle: 0.8 + plant.y, target.grip: plant.y}
