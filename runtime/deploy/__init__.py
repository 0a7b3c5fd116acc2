"""Deployment: a generated loop runs between device drivers in real time, and stops on any fault.

`settings` reads the `deploy` key, `readiness` finds what bars a run, `session` sets the run up, and
`runner` carries it out. The caller must prove the checks first.
"""
