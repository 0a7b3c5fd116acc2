"""These modules read and write files of signals over time."""
