"""These passes rewrite a program for float32, so that it keeps its time and its limits."""
