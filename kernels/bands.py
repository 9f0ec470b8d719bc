"""Splits an image into bands of rows, so that the temporary arrays of each stay in cache."""

from collections.abc import Iterator

_BAND_PIXELS = 1 << 16


def bands(row_size: int, height: int, band_size: int = _BAND_PIXELS) -> Iterator[slice]:
    """Yield each band's rows. The two sizes count the same unit: pixels by default, or bytes."""
    step = max(1, band_size // row_size)
    return (slice(top, min(top + step, height)) for top in range(0, height, step))
