format: 1
step: 20 ms
duration: 0.1 s
outputs: {demand: 4 - 70*t, leaks: [t, 0.5], valve: {value: 10 deg, unit: deg}}
