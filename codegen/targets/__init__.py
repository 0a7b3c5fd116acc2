"""Each target prints a prepared Program, with a small printer and templates of its own."""
