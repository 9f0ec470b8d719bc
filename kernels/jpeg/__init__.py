"""Decodes the usual JPEG, shrinking it on the way, in NumPy, C and CUDA."""
