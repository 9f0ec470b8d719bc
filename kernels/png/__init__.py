"""Filters, compresses and decompresses a PNG's rows."""
