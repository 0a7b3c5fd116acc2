"""The SIMD target writes C that advances many runs of a sweep together."""
