"""The entropy decoder that serves here."""

from kernels.jpeg.serial import survey

__all__ = ["survey"]
