"""Finds the backends that work here, and decides which one runs each stage of a job."""
