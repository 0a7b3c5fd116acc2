"""Scheduling turns a Model into a Program: the assignments of one tick, in order."""
