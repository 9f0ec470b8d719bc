"""Keeps a few cases of a matrix in the quick set."""

import pytest


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def quick_only(kept, values):
    """Return all the values as parameters, of which only the kept ones run without --slow."""
    assert set(kept) <= set(values)
    return [value if value in kept else slow(value) for value in values]
