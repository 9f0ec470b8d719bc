"""Decodes ordinary JPEGs, and can shrink them on the way, in NumPy, C and CUDA."""
