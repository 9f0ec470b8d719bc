"""Imported by a template, this makes its helpers behave as on a system without seccomp."""

from app.helpers import confinement

confinement._filter_calls = lambda: False
