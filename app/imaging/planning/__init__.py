"""Settles all that follows from the header and the options, before any pixel is decoded."""
