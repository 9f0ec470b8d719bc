"""Resampling: the plan, and its executors in NumPy, C and CUDA."""
