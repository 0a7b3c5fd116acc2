"""What `flatloop blocks` says of the state machine."""

STATE_MACHINE_SUMMARY = "Named states, with guarded transitions and outputs for each state."
STATE_MACHINE_PAGE = f"""\
state_machine

{STATE_MACHINE_SUMMARY}
Guards and outputs see its inputs, the diagram's params, t, dt, and `time`, the time in the state.

  in           each input's wire
  states       each state by name, with its `out` and `description`
  initial      the state at the start. Default: the first
  out          each output's value in the states that give none
  transitions  a list of {{from, to, when}}. The first that is true is taken, in that same tick.
               `from` is a state or a list of states. Default: any other state

Other blocks read its outputs, `state` (the index, from 0), `time`, and each state's name, which is
1 while the machine is in that state. `flatloop blocks trial_protocol` shows an example."""
