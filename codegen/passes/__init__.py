"""Each pass is a function from one Program to another. `pipeline` runs them in order."""
