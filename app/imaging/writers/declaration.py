"""What an output format declares about itself."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from typing import Any

from app.imaging.options import MAX_SIDE, Options
from app.imaging.output import Output
from kernels.png.write import Raster
from kernels.samples import Pixels

Write = Callable[[Output[Pixels], Options, int], bytes]
"""Encodes an output at a quality. Its return annotation lets a helper's reply be checked."""

Stream = Callable[[Raster, str, Output[Any]], Iterator[bytes]]


@dataclass(frozen=True)
class OutputFormat:
    name: str
    media_type: str
    suffixes: tuple[str, ...]
    """New files get the first."""
    write: Write
    bytes_per_pixel: Callable[[Options], int]
    """Returns the encoder's peak memory, including its output."""
    nanoseconds_per_pixel: int
    """The usual CPU time of encoding at medium effort, from which a helper's allowance follows."""
    default_quality: int = 0
    """This is 0 for a format that has no quality setting."""
    has_effort: bool = False
    has_subsampling: bool = False
    max_threads: int = 1
    can_be_lossless: bool = False
    max_side: int = MAX_SIDE
    has_alpha: bool = True
    has_profile: bool = True
    animates: bool = True
    encodes_frames_together: Callable[[Options], bool] = lambda _options: False
    """Returns whether `bytes_per_pixel` applies to every frame at once."""
    is_shown_everywhere: bool = False
    """If this is false, `format=auto` needs the client's `Accept` to name the format."""
    is_kept_by_source: bool = True
    """Whether `format=source` chooses this format for an input of the same format."""
    needs_module: str = ""
    """A module of the `formats` extra. Requests for the format are refused if it is missing."""
    is_safe_in_process: Callable[[Options], bool] = lambda _options: False
    """Returns whether the encoder's time follows from the pixel count, so no helper is needed."""
    streamer: Callable[[Options], Stream | None] = lambda _options: None
    """Returns a writer that works in our kernels, a band at a time, if the options allow one."""
    load_codec: Callable[[], object] = lambda: None
    """Imports what only helpers need. The template calls it, since a helper can import nothing."""

    @cached_property
    def is_installed(self) -> bool:
        return not self.needs_module or find_spec(self.needs_module) is not None

    def is_lossy(self, options: Options) -> bool:
        return self.default_quality > 0 and not (self.can_be_lossless and options.lossless)
