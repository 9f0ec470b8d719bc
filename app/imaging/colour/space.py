"""A profile's work, done here if the profile is plain and otherwise in a helper."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from app.helpers.runner import IN_PROCESS, CrashError, Runner
from app.imaging import cpu_time, memory, plain
from app.imaging.bands import bands
from app.imaging.colour import icc
from app.imaging.options import Colour
from app.imaging.original import in_a_helper
from kernels.samples import Pixels

T = TypeVar("T")

_BAND_PIXELS = 1 << 19


@dataclass(frozen=True)
class Space:
    profile: bytes
    runner: Runner
    format: str
    """Of the file that brought it."""

    def judge(self, channels: int) -> icc.Verdict:
        return self._call(icc.judged, channels)

    def can_embed(self) -> bool:
        return self._call(icc.can_embed)

    def colour(self, srgb: Colour) -> Colour:
        red, green, blue, alpha = (level & 255 for level in self._call(icc.in_space_of, srgb))
        return red, green, blue, alpha

    def to_srgb(self, pixels: Pixels) -> Pixels:
        """In place, if they may be written to."""
        pixels = pixels if pixels.flags.writeable else pixels.copy()
        for rows in bands(pixels.shape[1], pixels.shape[0], _BAND_PIXELS):
            self.runner.checkpoint()
            self._convert(pixels[rows])
        return pixels

    def _convert(self, band: Pixels) -> None:
        self.runner.expect(cpu_time.profile_seconds(band.shape[0] * band.shape[1]))
        converted = self._call(icc.converted, band)
        with in_a_helper(self.format, self.runner):
            if converted.shape != band.shape:
                raise CrashError("a malformed reply")
        band[...] = converted

    def _call(self, function: Callable[..., T], *arguments: object) -> T:
        runner = IN_PROCESS if plain.is_plain_profile(self.profile) else self.runner
        allowance = memory.allowance("profile", memory.profile_bytes(self.profile))
        with in_a_helper(self.format, runner):
            return runner.call(allowance, function, self.profile, *arguments)
