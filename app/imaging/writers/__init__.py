"""The output formats. Each declares itself in a `FORMAT` beside its writer."""
