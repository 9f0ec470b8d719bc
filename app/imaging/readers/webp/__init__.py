"""Reads WebP."""
