"""Plans a resize, and executes the plan in NumPy, C or CUDA."""
