"""Scores encoded pictures, and compares encoders at an equal score."""

import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from ssimulacra2.ssimulacra2 import compute_ssimulacra2

from app.settings import Settings
from app.startup import open_pipeline
from benchmarks import workloads
from benchmarks.speed.features import convert
from harness.synthetic import saved
from kernels.samples import Pixels

PIPELINE = open_pipeline(Settings(backend="native"))
SIDE = 720


class Point(NamedTuple):
    nbytes: int
    score: float
    """SSIMULACRA 2."""
    psnr: float


class Samples(NamedTuple):
    fitted: dict[str, Pixels]
    """Every other photograph of the folder. The JPEG tables are fitted to these."""
    held_out: dict[str, Pixels]
    screenshots: dict[str, Pixels]


def samples_in(folder: Path) -> Samples:
    def of_kinds(*kinds: str) -> list[tuple[str, Pixels]]:
        paths = (file.path for file in workloads.files_in(folder) if file.kind in kinds)
        query = f"width={SIDE}&height={SIDE}&fit=inside&method=lanczos"
        return [(path.name, decoded(convert(PIPELINE, path.read_bytes(), query))) for path in paths]

    photos = of_kinds("jpeg", "photo")
    return Samples(dict(photos[::2]), dict(photos[1::2]), dict(of_kinds("screenshot")))


def decoded(file: bytes) -> Pixels:
    if file.startswith(b"\xff\x0a"):  # Pillow cannot read JPEG XL.
        file = convert(PIPELINE, file, "format=png")
    return np.asarray(Image.open(io.BytesIO(file)).convert("RGB"))


def point_of(original: Pixels, file: bytes) -> Point:
    pixels = decoded(file)
    score = compute_ssimulacra2(*(io.BytesIO(saved(each, "BMP")) for each in (original, pixels)))
    error = np.mean((pixels.astype(float) - original) ** 2)
    return Point(len(file), float(score), float(10 * np.log10(255**2 / error)))


def curve_of(
    original: Pixels, encode: Callable[[int], bytes], qualities: Iterable[int]
) -> list[Point]:
    return [point_of(original, encode(quality)) for quality in qualities]


def bytes_at(curve: list[Point], measure: str, level: float) -> float:
    """Interpolate a curve's size. Beyond its ends, the nearest two points give the slope."""
    points = sorted((getattr(point, measure), np.log(point.nbytes)) for point in curve)
    index = int(np.clip(np.searchsorted([x for x, _ in points], level), 1, len(points) - 1))
    (x0, y0), (x1, y1) = points[index - 1 : index + 1]
    return float(np.exp(y0 + (y1 - y0) * (level - x0) / (x1 - x0)))
