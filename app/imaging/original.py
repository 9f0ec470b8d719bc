"""An uploaded file, read here if it is plain and otherwise in a helper, whose word is checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

from app.errors import DamagedImageError
from app.helpers.runner import IN_PROCESS, CrashError, Runner
from app.imaging import cpu_time, memory, readers
from app.imaging.readers.sniff import sniff
from app.imaging.readers.source import Data, Frame, Header, Host, Need, Part, Source
from kernels.device.queue import Image

_DISAGREE = "its pixel data and its header disagree about the size"


@dataclass(frozen=True)
class Original:
    data: Data
    header: Header
    plain_source: Source | None

    @classmethod
    def open(
        cls,
        data: Data,
        is_plain: bool,
        runner: Runner,
        frames: bool,
        credits: bool = False,
        page: int = 1,
    ) -> "Original":
        if is_plain:
            source = readers.opened(data, page)
            return cls(data, readers.probe(source, frames, credits), source)
        name = sniff(data)
        with in_a_helper(name, runner):
            allowance = memory.allowance(name, memory.header_bytes(data))
            runner.expect(cpu_time.header_seconds(len(data)))
            header = runner.call(allowance, readers.probe, data, frames, credits, page)
            counts = header.pixel_bytes, header.held_bytes, header.plays
            is_sound = min(*header.size, header.frames) > 0 and min(counts) >= 0
            if not (is_sound and header.format == name and header.coding in memory.CODINGS):
                raise CrashError("a malformed reply")
        return cls(data, header, None)

    @property
    def is_plain(self) -> bool:
        return self.plain_source is not None

    def read(self, need: Need, runner: Runner, host: Host) -> Part:
        if self.plain_source:
            self.plain_source.host = host
            try:
                return readers.read(self.plain_source, need)
            finally:
                del self.plain_source.host  # it leads back here, and the upload would linger
        estimate = memory.reading_bytes(self.header, self.data, need, with_helper=True)
        with in_a_helper(self.header.format, runner):
            allowance = memory.allowance(self.header.format, estimate)
            runner.expect(cpu_time.decoding_seconds(self.header, len(self.data)))
            part = runner.call(allowance, readers.read, self.data, need)
            if not _covers(part, need):
                raise CrashError("a malformed reply")
        return part

    def animation(self, runner: Runner, host: Host) -> Iterator[Frame]:
        """No more frames than were counted against the limits, each valid until the next."""
        header, shapes, count = self.header, set(), 0
        if self.plain_source:
            self.plain_source.host, runner = host, IN_PROCESS
        estimate = memory.animating_bytes(header, self.data, with_helper=True)
        with in_a_helper(header.format, runner):
            allowance = memory.allowance(header.format, estimate)
            runner.expect(cpu_time.decoding_seconds(header, len(self.data), header.frames))
            frames = runner.stream(allowance, readers.animation, self.plain_source or self.data)
            for frame in islice(frames, header.frames):
                shapes.add(frame.pixels.shape)
                is_whole = frame.pixels.shape[:2] == (header.stored_height, header.stored_width)
                if not (is_whole and _is_picture(frame.pixels) and len(shapes) == 1):
                    raise DamagedImageError(header.format, _DISAGREE)
                count += 1
                yield frame._replace(delay=max(frame.delay, 0))
            if count < header.frames:
                raise DamagedImageError(header.format, "it has fewer frames than it says")


@contextmanager
def in_a_helper(format: str, runner: Runner) -> Iterator[None]:
    """What goes wrong with the helper is the doing of a file of that format."""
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


def _is_picture(pixels: Image) -> bool:
    return len(pixels.shape) == 3 and 1 <= pixels.shape[2] <= 4


def _covers(part: Part, need: Need) -> bool:
    left, top, shrink, has_only_needed_rows = part.place
    if not _is_picture(part.pixels) or not 1 <= shrink <= max(need.ratio, 1):
        return False
    (height, width, _), region = part.pixels.shape, need.region
    if not -2 * shrink <= left <= region.left <= left + width * shrink - region.width:
        return False
    if has_only_needed_rows:
        return need.rows is not None and height == len(need.rows) and shrink == 1
    return -2 * shrink <= top <= region.top <= top + height * shrink - region.height
