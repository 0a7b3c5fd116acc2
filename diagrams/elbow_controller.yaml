format: 1
description: >
  Cooperative control of a hybrid FES-exoskeleton elbow by dynamic allocation: all that runs on the
  device, at 100 Hz.
extends: elbow_person
step: 10 ms

params:
  stiffness: {value: 20 N*m/rad, range: [0, 60 N*m/rad], description: of the impedance}
  damping: {value: 2 N*m*s/rad, range: [0, 6 N*m*s/rad], description: of the impedance}
  fes_share: {value: 1, range: [0, 1], description: the greatest steady share of the muscles}
  cocontraction: {value: 0 N*m, range: [0, 1 N*m], description: what the muscles pull against each other}
  nominal_share: 0 # of the muscles, before redistribution
  pulse_period: 40 ms
  muscle_rate: 10 N*m/s
  exo_limit: 15 N*m
  exo_rate: 100 N*m/s

inputs:
  theta_d: {range: [-30 deg, 180 deg], description: the reference angle}
  omega_d: {range: [-30 rad/s, 30 rad/s], default: 0, description: its derivative}
  theta: {range: [-30 deg, 180 deg], description: the elbow's angle; 0 hangs straight down}
  omega: {range: [-30 rad/s, 30 rad/s], description: its derivative}
  fitness_flexor: {range: [0, 1], default: 1, description: what fatigue has left of its strength}
  fitness_extensor: {range: [0, 1], default: 1, description: what fatigue has left of its strength}

blocks:
  impedance:
    type: impedance_control
    stiffness: stiffness
    damping: damping
    in: {theta_d: theta_d, omega_d: omega_d, theta: theta, omega: omega}

  # What the muscles can give now, and so what may be asked.
  flexor_set:
    type: attainable_set
    like: flexor
    in: {theta: theta, fitness: fitness_flexor}
  extensor_set:
    type: attainable_set
    like: extensor
    in: {theta: theta, fitness: fitness_extensor}
  bracing:
    type: cocontraction
    wanted: cocontraction
    in:
      limit: [flexor_set.limit, extensor_set.limit]
  demand:
    type: demand_limit
    share: fes_share
    exo_limit: exo_limit
    in: {wanted: impedance.torque, room: bracing.room}

  # Who gives it.
  nominal:
    type: nominal_split
    share: nominal_share
    in: {net: demand.net, cocontraction: bracing.parts}
  weights:
    type: saturation_weights
    share: fes_share
    bandwidth: [flexor.bandwidth, extensor.bandwidth]
    dead_time: "[flexor.delay, extensor.delay] + pulse_period/2"
    muscle_rate: muscle_rate
    exo_limit: exo_limit
    exo_rate: exo_rate
    in: {net: demand.net, room: bracing.room, cocontraction: bracing.parts, muscles: allocator.muscles}
  allocator:
    type: dynamic_allocator
    exo_limit: exo_limit
    in:
      net: demand.net
      nominal: nominal.muscles
      cocontraction: bracing.parts
      limit: [flexor_set.limit, extensor_set.limit]
      steady_share: weights.steady_share
      speed: weights.speed

  # From torques to what the devices take.
  flexor_inverse:
    type: fes_inverse
    like: flexor
    in: {torque: "allocator.muscles[0]", theta: theta, fitness: fitness_flexor}
  extensor_inverse:
    type: fes_inverse
    like: extensor
    in: {torque: "-allocator.muscles[1]", theta: theta, fitness: fitness_extensor}
  flexor_pulses:
    type: stimulator
    like: flexor
    period: pulse_period
    in: {request: flexor_inverse.current}
  extensor_pulses:
    type: stimulator
    like: extensor
    period: pulse_period
    in: {request: extensor_inverse.current}
  gravity:
    type: gravity_compensation
    weight: joint.weight
    limit: exo_limit
    in: {assist: allocator.exo, theta: theta}

  # What was commanded, for the log and the checks.
  commanded:
    type: equations
    in: {flexor: "allocator.muscles[0]", extensor: "allocator.muscles[1]", exo: allocator.exo}
    out: {fes: flexor + extensor, net: flexor + extensor + exo}
  cooperation:
    type: cooperative_gain
    in: {fes: commanded.fes, net: demand.net}

outputs:
  current_flexor: {value: flexor_pulses.current, unit: mA, description: pulse amplitude}
  current_extensor: {value: extensor_pulses.current, unit: mA, description: pulse amplitude}
  # The two clamps here remove only rounding: see `exo_commanded` and `sums_to_demand`.
  exo_command:
    value: clamp(gravity.command, -(exo_limit + joint.weight), exo_limit + joint.weight)
    description: the motor's torque, gravity included
  tau_n: {value: demand.net, description: the net torque that is demanded}
  tau_flexor: commanded.flexor
  tau_extensor: commanded.extensor
  tau_exo: clamp(commanded.exo, -exo_limit, exo_limit)
  tau_gravity: gravity.torque
  limit_flexor: flexor_set.limit
  limit_extensor: extensor_set.limit
  recruitment:
    value: [flexor_inverse.wanted, extensor_inverse.wanted]
    description: what is asked of each muscle, from 0 to 1
  alpha: {value: cooperation.alpha, description: "the FES share, clipped to [0, 1]"}
  saturated: {value: demand.saturated, description: 1 while the demand exceeds both devices}

checks:
  invisible:
    description: Redistribution never changes the net torque command.
    invisible: {of: allocator.zeta, to: commanded.net}
  sums_to_demand:
    description: The three commands add up to the demand.
    always: tau_flexor + tau_extensor + tau_exo == tau_n
  muscles_commanded:
    description: Each muscle's inverse gets just its command.
    always: [sum(flexor_inverse.torque) == tau_flexor, sum(extensor_inverse.torque) == -tau_extensor]
  exo_commanded:
    description: The motor gets just its command and gravity's torque.
    always: exo_command == tau_exo + tau_gravity
  flexor_bounded:
    description: The flexor's state is bounded by the demand, and decays while the flexor works.
    iss: {state: "allocator.zeta[0]", input: demand.net, gain: 1, while: demand.net >= 0}
  extensor_bounded:
    description: The extensor's state is bounded by the demand, and decays while the extensor works.
    iss: {state: "allocator.zeta[1]", input: demand.net, gain: 1, while: demand.net < 0}
  attainable:
    description: Each muscle is asked only for what it can give.
    always:
      - 0 <= flexor_inverse.torque <= flexor_set.limit
      - 0 <= extensor_inverse.torque <= extensor_set.limit
  exo_attainable:
    description: So is the exoskeleton.
    always: abs(tau_exo) <= exo_limit
  exo_limited:
    description: The motor's command is within that limit and the arm's weight.
    always: abs(exo_command) <= exo_limit + joint.weight
  cocontraction_kept:
    description: Redistribution leaves the co-contraction as it was asked for, where attainable.
    always: min(tau_flexor, -tau_extensor) == min(cocontraction, limit_flexor, limit_extensor)
  comfortable:
    description: No pulse passes the comfort limit.
    always:
      - 0 <= current_flexor <= flexor.comfort_limit
      - 0 <= current_extensor <= extensor.comfort_limit
