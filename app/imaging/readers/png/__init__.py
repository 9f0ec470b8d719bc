"""Reads PNG and APNG."""
