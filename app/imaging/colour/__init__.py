"""Converts from the colour space that a file names to sRGB."""
