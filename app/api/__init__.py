"""The HTTP layer: routes, uploads, problem responses and metrics."""
