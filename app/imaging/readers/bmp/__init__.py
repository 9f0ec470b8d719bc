"""Reads BMP and ICO."""
