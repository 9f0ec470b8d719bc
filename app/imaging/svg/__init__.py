"""Draws SVG. This lies above the pipeline, through which it sends a drawing's own pictures."""
