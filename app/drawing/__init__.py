"""Draws a model as a block diagram.

`wiring` reads the parts and wires, `layout` places them, and `painting` turns them into shapes.
"""
