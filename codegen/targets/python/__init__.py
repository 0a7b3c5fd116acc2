"""The Python target writes one file that needs only the standard library."""
