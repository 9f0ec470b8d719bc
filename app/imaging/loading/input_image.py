"""An uploaded image, read in this process if that is safe, and otherwise in a helper.

A file may have taken its helper over, so every reply is checked.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

from app.errors import DamagedImageError
from app.helpers.runner import IN_PROCESS, CrashError, Runner
from app.imaging.loading import costs, decoding
from app.imaging.loading.input_file import InputFile
from app.imaging.readers.base import (
    DecodeContext,
    DecodedRegion,
    DecodeHints,
    Frame,
    Header,
    Reader,
)
from kernels import parallel
from kernels.device.queue import AnyImage

_SIZES_DISAGREE = "its pixel data and its header disagree about the size"


@dataclass(frozen=True)
class InputImage:
    file: InputFile
    header: Header
    local_reader: Reader | None
    """This is None if the file is read in a helper."""

    @classmethod
    def open(
        cls, file: InputFile, runner: Runner, frames: bool, credits: bool = False, page: int = 1
    ) -> "InputImage":
        """Read the header, and on request count the frames and read the credits too."""
        if opener := file.in_process_opener():
            reader = decoding.open_reader(file, page, opener)
            return cls(file, decoding.probe(reader, frames, credits), reader)
        format = file.format
        with blaming_helper_failures_on(format.name, runner):
            memory_limit = costs.memory_limit(costs.header_bytes(file), format.untouched_bytes)
            runner.expect(costs.header_seconds(file))
            header = runner.call(memory_limit, decoding.probe, file, frames, credits, page)
            counts = header.pixel_bytes, header.held_bytes, header.plays
            is_valid = min(*header.size, header.frames) > 0 and min(counts) >= 0
            is_valid &= max(map(abs, header.rounding)) <= 0.5
            if not (
                is_valid and header.format == format.name and header.coding in format.decodings
            ):
                raise CrashError("a malformed reply")
        return cls(file, header, None)

    @property
    def needs_helper(self) -> bool:
        return self.local_reader is None

    def read(self, hints: DecodeHints, runner: Runner, context: DecodeContext) -> DecodedRegion:
        file = self.file
        if self.local_reader:
            self.local_reader.context = context
            try:
                return decoding.read(self.local_reader, hints)
            finally:
                del self.local_reader.context  # This reference cycle would keep the upload alive.
        estimate = costs.reading_bytes(file, self.header, hints, in_helper=True)
        with blaming_helper_failures_on(file.format.name, runner):
            memory_limit = costs.memory_limit(estimate, file.format.untouched_bytes)
            runner.expect(costs.decoding_seconds(file, self.header))
            with parallel.reserving(file.format.decodings[self.header.coding].max_threads):
                region = runner.call(memory_limit, decoding.read, file, hints)
            if not _covers(region, hints):
                raise CrashError("a malformed reply")
        return region

    def animation(self, runner: Runner, context: DecodeContext) -> Iterator[Frame]:
        """Yield no more frames than were checked against the limits, each valid until the next."""
        file, header, shapes, count = self.file, self.header, set(), 0
        if self.local_reader:
            self.local_reader.context, runner = context, IN_PROCESS
        estimate = costs.animating_bytes(file, header, in_helper=True)
        with blaming_helper_failures_on(header.format, runner):
            memory_limit = costs.memory_limit(estimate, file.format.untouched_bytes)
            runner.expect(costs.decoding_seconds(file, header, header.frames))
            frames = runner.stream(memory_limit, decoding.animation, self.local_reader or file)
            for frame in islice(frames, header.frames):
                shapes.add(frame.pixels.shape)
                is_whole = frame.pixels.shape[:2] == (header.stored_height, header.stored_width)
                if not (is_whole and _is_picture(frame.pixels) and len(shapes) == 1):
                    raise DamagedImageError(header.format, _SIZES_DISAGREE)
                count += 1
                yield frame._replace(delay=max(frame.delay, 0))
            if count < header.frames:
                raise DamagedImageError(header.format, "it has fewer frames than its header says")


@contextmanager
def blaming_helper_failures_on(format: str, runner: Runner) -> Iterator[None]:
    """Report a helper's crash or excess memory as damage to a file of this format."""
    try:
        yield
    except DamagedImageError:
        runner.distrust()
        raise
    except CrashError as ending:
        runner.distrust()
        raise DamagedImageError(format, f"it crashed its decoder ({ending})") from None
    except MemoryError:
        if runner is IN_PROCESS:
            raise
        raise DamagedImageError(
            format, "it takes far more memory than its header implies"
        ) from None


def _is_picture(pixels: AnyImage) -> bool:
    return len(pixels.shape) == 3 and 1 <= pixels.shape[2] <= 4


def _covers(decoded: DecodedRegion, hints: DecodeHints) -> bool:
    left, top, shrink, has_only_needed_rows = decoded.placement
    if not _is_picture(decoded.pixels) or not 1 <= shrink <= max(hints.ratio, 1):
        return False
    (height, width, _), region = decoded.pixels.shape, hints.region
    if not -2 * shrink <= left <= region.left <= left + width * shrink - region.width:
        return False
    if has_only_needed_rows:
        return hints.rows is not None and height == len(hints.rows) and shrink == 1
    return -2 * shrink <= top <= region.top <= top + height * shrink - region.height
