"""Turns image bytes into image bytes, with no HTTP. Start reading at `pipeline`."""
