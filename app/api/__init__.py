"""HTTP only: routes, uploads, scheduler, problem responses and metrics."""
