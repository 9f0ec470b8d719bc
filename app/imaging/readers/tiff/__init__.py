"""Reads TIFF."""
