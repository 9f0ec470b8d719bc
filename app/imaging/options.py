"""The parsed options of a request."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from app.imaging.layout import CENTRE, Focus, Framing, Rectangle

MAX_SIDE = 65535
FITS = ("fill", "inside", "outside", "cover", "contain", "cover-down")

FLIPS = ("none", "horizontal", "vertical", "both")

SHARP_COLOUR_QUALITY = 90
"""From this quality on, lossy formats keep as much fine colour as they can."""

Colour = tuple[int, int, int, int]


class Trim(NamedTuple):
    threshold: int
    colour: tuple[int, int, int] | None = None
    """The border's colour. By default it is the top left pixel's."""
    samples_upright: bool = True
    """Whether the top left pixel is taken from the upright picture, or from the stored picture."""
    matte: Colour | None = None
    """What alpha is flattened on first. By default, alpha is compared like a colour."""
    keeps_lines: bool = True
    is_equal_across: bool = False
    is_equal_down: bool = False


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
    trim: Trim | None = None
    padding: tuple[int, ...] = (0, 0, 0, 0)
    """The top, right, bottom and left."""
    enlarge: bool | Literal["drawings"] = True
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
    sharpen_edges: float = 0
    """The sigma of another way to sharpen, which leaves flat areas alone."""
    grayscale: bool = False
    flatten: bool = False
    watermark: float = 0
    watermark_gravity: Focus | Literal["tile"] = (Fraction(1), Fraction(1))
    watermark_scale: Fraction = Fraction(1, 4)
    page: int = 1
    keeps_palette: bool = False
    """Whether `palette` follows the input, once its header is known."""
    keeps_size: bool = False
    """Whether `max_bytes` is the size of the input, once that is known."""
    accepted: tuple[str, ...] = ()
    """The formats that the client accepts, which `format=auto` tries first."""
    may_have_alpha: bool | None = None
    """Whether an automatic format must hold alpha. By default the input decides."""
    by_format: tuple[tuple[str, str, Any], ...] = ()
    """Options for a single output format. Each entry is the format, a name and a value."""
    max_input_pixels: int | None = None
    """This can only lower the server's limit."""
    framing: Framing | None = None
    """If this is given, it makes the layouts in place of the sizes, `fit`, `crop` and the like."""

    def __getstate__(self) -> dict[str, Any]:
        """A helper makes no layouts, and could not import a framing from outside this package."""
        return vars(self) | {"framing": None}

    @property
    def seeks_focus(self) -> bool:
        return self.gravity == "smart" and self.fit in ("cover", "cover-down")

    def subsampling_at(self, quality: int) -> str:
        automatic = "444" if quality >= SHARP_COLOUR_QUALITY else "420"
        return automatic if self.subsampling == "auto" else self.subsampling
