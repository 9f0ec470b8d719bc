"""The work on a PNG's rows."""
