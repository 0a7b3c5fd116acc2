"""The C target writes C99 that needs only libm, and the files that go with it."""
