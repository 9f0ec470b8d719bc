"""Executes colour tables on the CPU, or launches convert.cu."""

import numpy as np

from kernels import parallel
from kernels.colour.tables import SRGB_LEVELS, ColourTables, convert_in_numpy
from kernels.device.queue import DeviceImage, Program, Queue, download
from kernels.errors import WrongPixelsError
from kernels.extensions import optional_extension
from kernels.samples import Pixels

EXTENSION = optional_extension("kernels.colour._colour")
PROGRAM = Program.beside(
    __file__,
    ("convert_colour",),
    [
        *((name, "u8") for name in ("source", "result", "terms", "levels")),
        ("row_stride", "i8"),
        *((name, "i4") for name in ("width", "height", "channels")),
    ],
)

MIN_PIECE_PIXELS, _MAX_PIECE_PIXELS = 150_000, 500_000


def converted(tables: ColourTables, pixels: Pixels, isa: str | None = None) -> Pixels:
    """Convert RGB or RGBA pixels, in place if they are writable and their rows are packed."""
    if not (pixels.flags.writeable and pixels[0].flags.c_contiguous):
        pixels = pixels.copy()

    def convert_band(rows: slice) -> None:
        if EXTENSION:
            EXTENSION.convert(pixels[rows], tables.terms, SRGB_LEVELS, isa)
        else:
            convert_in_numpy(tables, pixels[rows])

    parallel.for_bands(convert_band, pixels.shape, MIN_PIECE_PIXELS, _MAX_PIECE_PIXELS)
    return pixels


def enqueue(queue: Queue, tables: ColourTables, source: DeviceImage) -> DeviceImage:
    """Queue a conversion. The source may be cropped, but its pixels must be packed."""
    (height, width, channels), result = source.shape, DeviceImage.empty(queue, source.shape)
    terms = queue.resident(tables, lambda: tables.terms)
    levels = queue.resident("sRGB levels", lambda: SRGB_LEVELS)
    params = PROGRAM.params(
        source=source.address,
        result=result.address,
        terms=terms.ptr,
        levels=levels.ptr,
        row_stride=source.strides[0],
        width=width,
        height=height,
        channels=channels,
    )
    queue.launch("convert_colour", width * height, params)
    return result


def verify(queue: Queue) -> None:
    """Raise WrongPixelsError unless the device equals the reference, beyond the gamut too."""
    curves = np.linspace(0, 1, 256) ** np.array([[1.8], [2.2], [2.4]])
    matrix = np.array([[1.6, -0.5, -0.1], [-0.2, 1.3, -0.1], [0.05, -0.25, 1.2]])
    tables = ColourTables.of(curves, matrix)
    for channels in (3, 4):
        pixels = np.random.default_rng(0).integers(0, 256, (23, 67, channels), np.uint8)
        (actual,) = download(queue, [enqueue(queue, tables, DeviceImage.of(queue, pixels)[1:, 3:])])
        convert_in_numpy(tables, pixels)
        if not np.array_equal(actual, pixels[1:, 3:]):
            raise WrongPixelsError(f"its colours differ from the reference in {channels} channels")
