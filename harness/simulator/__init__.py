"""Runs the CUDA code without a GPU."""
