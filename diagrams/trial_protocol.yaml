format: 1
description: >
  The protocol of one trial: rest, ramp in, track, and stop for good on a spasm. Its `level` scales
  a controller's command. Trials repeat, with a rest between them, while `go` is held.
step: 10 ms
duration: 20 s

params:
  rest_time: {value: 2 s, range: [1 s, 60 s], description: The shortest rest before a trial.}
  ramp_time: {value: 3 s, range: [1 s, 10 s], description: The time that the level takes to rise.}
  track_time: {value: 10 s, range: [1 s, 120 s], description: The time at the full level.}
  spasm_torque: {value: 8 N*m, range: [1 N*m, 20 N*m], description: This much counts as a spasm.}

inputs:
  go: {type: boolean, default: false, description: True while the operator lets trials run.}
  torque: {unit: N*m, description: The measured torque that the command does not explain.}

blocks:
  trial:
    type: state_machine
    in: {go: go, spasm: abs(torque) >= spasm_torque}
    out: {level: 0}
    states:
      rest:
      ramp_in: {out: {level: time/ramp_time}}
      track: {out: {level: 1}}
      stop: {description: No transition leaves it.}
    transitions:
      - {to: stop, when: spasm}
      - {from: [ramp_in, track], to: rest, when: not go}
      - {from: rest, to: ramp_in, when: go and time >= rest_time}
      - {from: ramp_in, to: track, when: time >= ramp_time}
      - {from: track, to: rest, when: time >= track_time}

outputs:
  phase: {value: trial.state, safe: 3}   # after a fault it shows `stop`
  level: {value: trial.level, safe: 0}

checks:
  level_limited: {always: 0 <= level <= 1}
  spasm_stops_at_once: {always: abs(torque) >= spasm_torque implies trial.stop and level == 0}
  stop_is_latched: {always: prev(trial.stop) implies trial.stop and level == 0}
  needs_go: {always: not go implies level == 0}
  ramps_before_tracking: {always: trial.track implies (trial.track since trial.ramp_in)}
  rises_gently: {always: level - prev(level) <= (t - prev(t))/ramp_time}
  tracking_ends: {always: trial.track implies trial.time < track_time}
