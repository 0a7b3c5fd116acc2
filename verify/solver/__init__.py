"""Decides formulas over the real numbers, with intervals, exact algebra and z3."""
