"""The FMU target wraps the C target for FMI 2.0 co-simulation."""
