"""Decides which requests may run, when, and with how much memory and CPU time."""
