"""The input formats. Each declares itself in a `FORMAT` beside its reader."""
