"""The parsed options of a request."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple

from kernels.samples import Pixels

MAX_SIDE = 65535
FITS = ("fill", "inside", "outside", "cover", "contain")

FLIPS = ("none", "horizontal", "vertical", "both")

SHARP_COLOUR_QUALITY = 90
"""From this quality on, lossy formats keep as much fine colour as they can."""

Colour = tuple[int, int, int, int]
Focus = tuple[Fraction, Fraction]

CENTRE: Focus = Fraction(1, 2), Fraction(1, 2)


class Rectangle(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def rows_and_columns(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def of(self, pixels: Pixels) -> Pixels:
        return pixels[self.rows_and_columns]


@dataclass(frozen=True)
class Size:
    """One requested output: a scale, or one or both sides."""

    width: int | None = None
    height: int | None = None
    scale: Fraction | None = None
    name: str = field(default="", compare=False, repr=False)
    """The size as it was asked for, if `dpr` has multiplied it."""

    def __str__(self) -> str:
        return self.name or f"{self.width or ''}x{self.height or ''}"


@dataclass(frozen=True)
class Options:
    sizes: tuple[Size, ...]
    method: str = "triangle"
    align: str = "center"
    fit: str = "fill"
    gravity: Focus | Literal["smart"] = CENTRE
    crop: Rectangle | None = None
    enlarge: bool = True
    linear: bool = False
    draft: bool = True
    format: str = "png"
    quality: int | None = None
    effort: str = "medium"
    compression: str = "fast"
    background: Colour = (0, 0, 0, 0)
    orient: bool = True
    rotate: int = 0
    flip: str = "none"
    animated: bool = False
    progressive: bool = False
    lossless: bool = False
    subsampling: str = "auto"
    palette: int | None = None
    dither: bool = False
    max_bytes: int | None = None
    min_quality: int | None = None
    """With this, `max_bytes` lowers the quality no further, and never causes a refusal."""
    profile: str = "srgb"
    metadata: str = "none"
    blur: float = 0
    sharpen: float = 0
    flatten: bool = False
    watermark: float = 0
    watermark_gravity: Focus = (Fraction(1), Fraction(1))
    watermark_scale: Fraction = Fraction(1, 4)
    page: int = 1
    keeps_palette: bool = False
    """Whether `palette` follows the input, once its header is known."""
    keeps_size: bool = False
    """Whether `max_bytes` is the size of the input, once that is known."""
    accepted: tuple[str, ...] = ()
    """The formats that the client accepts, which `format=auto` tries first."""

    def subsampling_at(self, quality: int) -> str:
        automatic = "444" if quality >= SHARP_COLOUR_QUALITY else "420"
        return automatic if self.subsampling == "auto" else self.subsampling
