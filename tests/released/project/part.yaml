format: 1
step: 10 ms
solver: euler
params: {rate: 2}
inputs:
  u: {range: [-20, 20]}
blocks:
  lag: {type: equations, in: {u: u}, state: {x: 0}, der: {x: rate*(u - x)}}
outputs: {y: lag.x}
