"""Elaboration turns a ParsedDiagram into a flat Model of scalar equations."""
