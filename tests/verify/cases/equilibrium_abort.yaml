# Right: 'fine' is proved, and 'weak' gets its own verdict, which names the state that never rests.
format: 1
step: 10 ms
blocks:
  timer: {type: equations, state: {clock: 0}, next: {clock: clock + dt}}
  p: {type: equations, in: {c: timer.clock}, state: {x: 0, z: 0}, der: {x: c - x, z: -z}}
checks:
  fine: {always: timer.clock >= 0}
  weak: {invisible: {of: p.z, to: p.x, at: equilibrium}}
