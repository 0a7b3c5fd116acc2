"""Runs each proved claim on the compiled code, which may still refute it."""
