"""Identifies an uploaded file, and reads it in this process or in a helper."""
