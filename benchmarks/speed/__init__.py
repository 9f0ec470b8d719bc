"""The measurements of `make bench`: speed and quality beside peers."""
