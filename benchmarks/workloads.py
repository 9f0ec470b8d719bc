"""Picks the request workloads out of any folder of images, by what the files are like."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from PIL import Image

from app.errors import FourtapError
from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from app.imaging.readers.base import Header
from harness.synthetic import saved

_FLAT_ART_BYTES_PER_PIXEL = 0.5


@dataclass(frozen=True)
class Workload:
    label: str
    file: str
    data: bytes
    width: int
    query: str = ""
    widths: int = 1
    """How many widths its requests take in turn."""

    def path(self, turn: int = 0) -> str:
        return f"/resize?width={self.width + turn % self.widths}{self.query}"


@dataclass(frozen=True)
class File:
    path: Path
    source: Header

    @property
    def megapixels(self) -> float:
        return self.source.stored_width * self.source.stored_height / 1e6

    @property
    def kind(self) -> str:
        if self.source.format != "png":
            return self.source.format
        if self.source.has_alpha:
            return "logo"
        flat = self.path.stat().st_size < self.megapixels * 1e6 * _FLAT_ART_BYTES_PER_PIXEL
        return "screenshot" if flat else "photo"


def files_in(folder: Path) -> list[File]:
    files = []
    for path in sorted(filter(Path.is_file, folder.iterdir())):
        try:
            files.append(File(path, decoding.probe(identify(path.read_bytes()))))
        except FourtapError:
            continue
    return files


def find(folder: Path) -> list[Workload]:
    files = files_in(folder)
    wanted = [
        ("{:.0f} MP JPEG to 320 px", "jpeg", _nearest(2), 320),
        ("{:.0f} MP JPEG to 320 px", "jpeg", _nearest(12), 320),
        ("{:.0f} MP JPEG to 1280 px", "jpeg", _nearest(12), 1280),
        ("{:.1f} MP photo PNG to 512 px", "photo", _nearest(3), 512),
        ("{:.0f} MP screenshot to 1280 px", "screenshot", _nearest(4), 1280),
        ("{:.0f} MP RGBA logo to 512 px", "logo", _nearest(4), 512),
        ("{:.1f} MP photo PNG enlarged 2x", "photo", _nearest(0.4), None),
    ]
    workloads = {}
    for label, kind, choose, width in wanted:
        if candidates := [file for file in files if file.kind == kind]:
            file = choose(candidates)
            name, data = label.format(file.megapixels), file.path.read_bytes()
            workloads[name] = Workload(name, file.path.name, data, width or 2 * file.source.size[0])
        else:
            print(f"The folder has no {kind}; that workload is left out.")
    return list(workloads.values())


def variations(workloads: Sequence[Workload]) -> list[Workload]:
    """Other things that people ask of the largest photograph."""
    large = [each for each in workloads if each.label.endswith("JPEG to 1280 px")]
    if not large:
        return []
    small, photo = replace(large[0], width=320), Image.open(io.BytesIO(large[0].data))
    product = Image.new("RGB", photo.size, "white")
    product.paste(photo.reduce(2), (photo.width // 4, photo.height // 4))

    def again(image: Image.Image, **options: object) -> bytes:
        return saved(image, "JPEG", quality=92, **options)

    return [
        replace(small, label="To JPEG, 320 px", query="&format=jpeg"),
        replace(large[0], label="To JPEG, 1280 px", query="&format=jpeg"),
        replace(small, label="To WebP, 320 px", query="&format=webp"),
        replace(large[0], label="To WebP, 1280 px", query="&format=webp"),
        replace(large[0], label="To AVIF, 1280 px", query="&format=avif"),
        replace(small, label="With restart markers", data=again(photo, restart_marker_rows=1)),
        replace(small, label="Progressive", data=again(photo, progressive=True)),
        replace(small, label="A product on white", data=again(product)),
        replace(small, label="A new width each time", width=200, widths=301),
        replace(small, label="`lanczos`, 320 px", query="&method=lanczos"),
        replace(large[0], label="`lanczos`, 1280 px", query="&method=lanczos"),
    ]


def _nearest(megapixels: float) -> Callable[[Sequence[File]], File]:
    return lambda files: min(files, key=lambda file: abs(file.megapixels - megapixels))
