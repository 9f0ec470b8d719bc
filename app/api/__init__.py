"""HTTP only: routes, uploads, admission, problem responses and metrics."""
