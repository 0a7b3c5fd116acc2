"""Parsing turns YAML files into a ParsedDiagram, in which nothing is evaluated yet."""
