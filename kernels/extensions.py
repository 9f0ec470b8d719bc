"""Finds the C extensions, which an install with no compiler lacks."""

from importlib import import_module
from types import ModuleType


def optional_extension(name: str) -> ModuleType | None:
    try:
        return import_module(name)
    except ImportError:
        return None
