"""Shows that generated code computes the program that was proved."""
