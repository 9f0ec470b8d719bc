"""The measurements of `make soak`: real servers under load."""
