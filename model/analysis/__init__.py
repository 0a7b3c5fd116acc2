"""Each analysis answers one question about expressions, and every later stage shares it."""
