format: 1
description: A participant's muscles, as fitted by flatloop identify.
about:
  recordings:
  - file: recording.csv
    sha256: 7125b4db57b54148cbf135577b8fd6f6b59e1b8c1a69ab234b589726dcd27f2f
  flexor:
    muscle: biceps
    stimulations: 10
    held_out_r2: 0.955
  extensor:
    muscle: triceps
    stimulations: 10
    held_out_r2: 0.959
params:
  flexor:
    comfort_limit: 40 mA
    threshold: 12 mA
    saturation: 40 mA
    angles: [30 deg, 75 deg]
    peak_torque: [1.950 N*m, 2.329 N*m]
    recruitment:
    - [0.0, 0.049, 0.116, 0.196, 0.301, 0.428, 0.55, 0.66, 0.766, 0.849, 0.912, 0.964, 1.0]
    - [0.0, 0.03, 0.078, 0.138, 0.22, 0.327, 0.44, 0.56, 0.686, 0.792, 0.875, 0.946, 1.0]
    strength: 1
    bandwidth: 1.215 Hz
    damping: 0.953
    delay: 39 ms
  extensor:
    comfort_limit: 40 mA
    threshold: 12 mA
    saturation: 40 mA
    angles: [30 deg, 75 deg]
    peak_torque: [1.946 N*m, 2.361 N*m]
    recruitment:
    - [0.0, 0.054, 0.124, 0.206, 0.309, 0.433, 0.552, 0.666, 0.777, 0.862, 0.922, 0.971, 1.0]
    - [0.0, 0.031, 0.08, 0.141, 0.223, 0.33, 0.441, 0.554, 0.671, 0.774, 0.859, 0.936, 1.0]
    strength: 1
    bandwidth: 1.237 Hz
    damping: 1.011
    delay: 48 ms
