"""Applies an ICC profile: in this process if it is simple, and otherwise in a helper."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from app.helpers.runner import IN_PROCESS, CrashError, Runner
from app.imaging.colour import icc
from app.imaging.colour.simple_profiles import is_simple_profile
from app.imaging.loading.input_image import blaming_helper_failures_on
from app.imaging.options import Colour
from app.imaging.planning import cpu_time, memory
from kernels.bands import bands
from kernels.device.queue import AnyImage
from kernels.dispatch.dispatcher import Dispatcher
from kernels.samples import Pixels

T = TypeVar("T")

_BAND_PIXELS = 1 << 19


@dataclass(frozen=True)
class ProfileConverter:
    profile: bytes
    runner: Runner
    format: str
    """The format of the file that holds the profile, for error messages."""

    def traits(self, channels: int) -> icc.ProfileTraits:
        return self._call(icc.traits_of, channels)

    def can_embed(self) -> bool:
        return self._call(icc.can_embed)

    def colour(self, srgb: Colour) -> Colour:
        red, green, blue, alpha = self.from_srgb(np.array([[srgb]], np.uint8))[0, 0].tolist()
        return red, green, blue, alpha

    def to_srgb(self, image: AnyImage, dispatcher: Dispatcher) -> AnyImage:
        if image.shape[2] > 2 and (tables := icc.tables_for(self.profile)):
            return dispatcher.convert_colour(image, tables)
        return self._in_bands(icc.converted, dispatcher.on_host([image])[0])

    def from_srgb(self, rgba: Pixels) -> Pixels:
        return self._in_bands(icc.in_space_of, rgba)

    def _in_bands(self, function: Callable[[bytes, Pixels], Pixels], pixels: Pixels) -> Pixels:
        """Convert the pixels, in place if they are writable."""
        pixels = pixels if pixels.flags.writeable else pixels.copy()
        for rows in bands(pixels.shape[1], pixels.shape[0], _BAND_PIXELS):
            self.runner.checkpoint()
            self._convert(function, pixels[rows])
        return pixels

    def _convert(self, function: Callable[[bytes, Pixels], Pixels], band: Pixels) -> None:
        self.runner.expect(cpu_time.profile_seconds(band.shape[0] * band.shape[1]))
        converted = self._call(function, band)
        with blaming_helper_failures_on(self.format, self.runner):
            if converted.shape != band.shape:
                raise CrashError("a malformed reply")
        band[...] = converted

    def _call(self, function: Callable[..., T], *arguments: object) -> T:
        runner = IN_PROCESS if is_simple_profile(self.profile) else self.runner
        memory_limit = memory.profile_memory_limit(self.profile)
        with blaming_helper_failures_on(self.format, runner):
            return runner.call(memory_limit, function, self.profile, *arguments)
