"""Decides a diagram's checks: each is proved, refuted by a replayed counterexample, or unknown."""
