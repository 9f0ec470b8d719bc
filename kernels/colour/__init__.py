"""Converts RGB from a matrix profile to sRGB, with integer tables that every backend shares."""
