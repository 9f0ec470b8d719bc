"""Chooses a palette, and maps pixels to it."""
