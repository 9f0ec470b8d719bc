"""JPEG through our own decoder, and what is unusual through libjpeg-turbo, whose warnings count.

Left to itself, libjpeg fills whatever is missing with grey and carries on.
"""

import io
import struct
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from operator import itemgetter

import numpy as np
import simplejpeg
from PIL import JpegImagePlugin

from app.errors import UnsupportedFeatureError
from app.imaging.colour import signals
from app.imaging.output import Credits
from app.imaging.readers import shrinking
from app.imaging.readers.jpeg import repair
from app.imaging.readers.metadata import credits, exif
from app.imaging.readers.metadata.directory import Directory
from app.imaging.readers.pillow import from_inks, to_array
from app.imaging.readers.source import Decoded, Need, Part, Place, Source
from kernels.jpeg import markers, native
from kernels.jpeg.native import Detail
from kernels.jpeg.progressive import read_progression
from kernels.jpeg.scan import Scan, Window, read_scan, shrunk
from kernels.samples import Pixels

_PROGRESSIVE, _LOSSLESS = (0xC2, 0xCA), 0xC3
_FOREIGN = dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical coding")
_FOREIGN |= {0xCB: "lossless arithmetic coding", 0xF7: "JPEG-LS coding"}
_COLOUR_SPACES = {1: "GRAY", 3: "RGB", 4: "CMYK"}
_PHOTOSHOP = 0xED
_IMAGE_COUNT, _IMAGE_LIST = 0xB001, 0xB002
_LUMA = np.array([77, 150, 29])
# Encoders write about ten. Each one costs a pass over the whole image, however short it is.
_MOST_SCANS = 256
_LANES_BYTES = 2 << 20
# Below this, libjpeg-turbo has the same pixels before our tables are built.
_LEAST_OWN_PIXELS = 100_000
# In levels. Photographs have under 3, and saturated text over 9.
_MOST_COLOUR_DETAIL = 6
# Where detail cannot be sampled, a file that spends this much is taken for the sharpest.
_DENSE_BITS_PER_PIXEL = 3


class Jpeg(Source):
    format = "jpeg"

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self._header = markers.header(data)
        frame = _frame(self._header)
        bits, self.stored_height, self.stored_width, self._components = struct.unpack_from(
            ">BHHB", frame.body
        )
        if bits != 8 or self._components not in _COLOUR_SPACES:
            raise UnsupportedFeatureError(
                self.format, f"{self._components} components of {bits} bits"
            )
        if self.stored_height == 0 and self.stored_width:
            raise UnsupportedFeatureError(
                self.format, "its height after its pixels, in a DNL marker"
            )
        self._factors = [divmod(byte, 16) for byte in frame.body[7::3]]
        if len(self._factors) < self._components:
            raise ValueError("its frame header is cut short")
        self._one_scan = (
            frame.marker not in _PROGRESSIVE and self._header[-1].body[0] == self._components
        )
        # Tone-mapping must come before any blending.
        is_hdr = signals.from_profile(embedded_profile(self._header)).is_hdr
        self.coding = "jpeg whole" if frame.marker == _LOSSLESS or is_hdr else "jpeg"
        self.pixel_bytes = 11 if self._components == 4 else self._components
        self.held_bytes = _LANES_BYTES
        if not self._one_scan:  # every 16-bit coefficient is kept, however small the result
            blocks = [across * down for across, down in self._factors]
            samples = self.stored_width * self.stored_height * sum(blocks) // max(1, *blocks)
            self.held_bytes += 9 * samples // 4
        self._exif = Directory.of_exif(next(_tagged(self._header, markers.APP1, b"Exif\0\0"), b""))
        self.orientation = exif.orientation(self._exif)

    @cached_property
    def scan(self) -> Scan | None:
        return read_scan(self.data, self._header)

    def count_frames(self) -> int:
        """An MPO's. A gain map is none, though it is listed as one."""
        if any(b' hdrgm:Version="' in xmp for xmp in _tagged(self._header, markers.APP1, b"")):
            return 1
        index = Directory(next(_tagged(self._header, markers.APP2, b"MPF\0"), b""))
        count = index.number(_IMAGE_COUNT)
        return count if len(index.raw(_IMAGE_LIST)) >= 16 * count else 1

    def read_credits(self) -> Credits:
        xmp = next(_tagged(self._header, markers.APP1, b"http://ns.adobe.com/xap/1.0/\0"), b"")
        iptc = next(_tagged(self._header, _PHOTOSHOP, b"Photoshop 3.0\0"), b"")
        return credits.first_of(
            credits.from_tags(self._exif), credits.from_xmp(xmp), credits.from_resources(iptc)
        )

    def profile(self) -> bytes | None:
        return embedded_profile(self._header) or exif.named_profile(self._exif)

    def own_shrink(self, need: Need) -> int:
        """0 if our sequential decoder cannot serve."""
        if not (need.may_use_own_decoder and native.can_decode(self.scan)):
            return 0
        return _window(need, lambda: self._detail).shrink

    def library_shrink(self, need: Need) -> int:
        """Where a crop cuts through one of its cells, what was cut away would bleed in."""
        grid = shrinking.cuts(need, self.stored_width, self.stored_height)
        return shrinking.factor(shrinking.BOX, need, self._sharpness, grid)

    def read(self, need: Need) -> Part:
        is_small = self.stored_width * self.stored_height < _LEAST_OWN_PIXELS
        if self.coding != "jpeg" or (is_small and not (self.host.run and self.host.run.has_gpu)):
            return super().read(need)
        ours = self._sequential(need) if self._one_scan else self._progressive(need)
        return ours or self._through_library(need)

    def _sequential(self, need: Need) -> Part | None:
        if not (self.scan and self.own_shrink(need)):
            return None
        window, run = _window(need, lambda: self._detail), self.host.run
        if run and not window.is_averaged:
            whole = _place(window, None)
            plans = partial(self.host.plans, self._components, whole)
            if image := run.decode_jpeg(self.scan, window, plans):
                return Part(image, self.profile(), whole)
        pixels = native.decode(self.scan, window, need.rows)
        return None if pixels is None else Part(pixels, self.profile(), _place(window, need.rows))

    def _progressive(self, need: Need) -> Part | None:
        """Its detail shows only as it is read, so a sharp one may be read twice."""
        may_try = need.may_use_own_decoder and native.EXTENSION
        if not (file := read_progression(self.data, self._header) if may_try else None):
            return None
        window = _window(need, lambda: Detail(shrinking.SHARPEST_DETAIL * self._is_dense, 0))
        if not (found := native.decode_progressive(file, window, need.rows)):
            return None
        allowed = _window(need, partial(itemgetter(1), found))
        if allowed.is_averaged or allowed.shrink < window.shrink:
            window, found = allowed, native.decode_progressive(file, allowed, need.rows)
        return Part(found[0], self.profile(), _place(window, need.rows)) if found else None

    def _through_library(self, need: Need) -> Part:
        shrink = self.library_shrink(need)
        if shrink == 1:
            return super().read(need)
        pixels, profile = self._decode(shrink)
        size = shrunk(self.stored_height, shrink), shrunk(self.stored_width, shrink)
        if pixels.shape[:2] != size:
            raise ValueError("its pixel data and its header disagree about the size")
        self._cover_junk(pixels, shrink)
        return Part(pixels, profile, Place(shrink=shrink))

    def decode(self) -> Decoded:
        return self._decode(1)

    @cached_property
    def _detail(self) -> Detail:
        assert self.scan
        return native.fine_detail(self.scan)

    def _sharpness(self) -> float:
        if native.can_decode(self.scan):
            return shrinking.sharpness_of(self._detail.brightness)
        return 1 if self._is_dense else 0.5

    @property
    def _is_dense(self) -> bool:
        return 8 * len(self.data) > _DENSE_BITS_PER_PIXEL * self.stored_width * self.stored_height

    def _cover_junk(self, pixels: Pixels, shrink: int) -> None:
        """libjpeg averages in whatever lies beyond the picture, so those samples are replaced."""
        across, down = (max(axis) // min(axis) for axis in zip(*self._factors, strict=True))
        common = min(across, down)  # by this much, libjpeg shrinks colour less
        sides = self.stored_width, across, pixels.swapaxes(0, 1)
        for length, subsampling, lines in (sides, (self.stored_height, down, pixels)):
            cell = shrink * subsampling // common
            if length % cell and cell > shrink and pixels.shape[2] == 3:
                # The last cell's colour is spoiled, and upsampling spreads that one pixel back.
                clean = max(1, length // cell * cell // shrink - 1)
                brighter = (lines[clean:].astype(np.int32) - lines[clean - 1]) * _LUMA
                lines[clean:] = (lines[clean - 1] + brighter.sum(2, keepdims=True) // 256).clip(
                    0, 255
                )
            if length % shrink and len(lines) > 1:
                lines[-1] = lines[-2]

    def _decode(self, shrink: int) -> Decoded:
        if not self._one_scan:
            later = markers.segments(self.data, self._header[-1].end)
            if sum(segment.marker == markers.SCAN for segment in later) >= _MOST_SCANS:
                raise ValueError(f"it has more than {_MOST_SCANS} scans")
        try:
            return self._coloured(self._through_turbo(self.data, shrink))
        except ValueError:
            return self._second_attempt(shrink)

    def _second_attempt(self, shrink: int) -> Decoded:
        """libjpeg reports only its first warning, so harmless causes are removed to see more."""
        data, is_whole, was_ended = repair.repaired(self.data, self._header, self.scan)
        try:
            try:
                return self._coloured(self._through_turbo(data, shrink, strict=not is_whole))
            except ValueError as error:
                harmless = "extraneous bytes" + ("" if was_ended else " before marker 0xd9")
                if harmless not in str(error):
                    raise
                return self._coloured(self._through_turbo(data, shrink, strict=False))
        except ValueError as error:
            if (is_whole or was_ended) and "subsampling" in str(error):
                return self._through_pillow(data, shrink)
            raise

    def _through_turbo(self, data: bytes, shrink: int, strict: bool = True) -> Pixels:
        width, height = shrunk(self.stored_width, shrink), shrunk(self.stored_height, shrink)
        least = {"min_width": width, "min_height": height} if shrink > 1 else {}
        space = _COLOUR_SPACES[self._components]
        data = repair.without_fill_in_scan(data) if self._one_scan else data
        pixels: Pixels = simplejpeg.decode_jpeg(data, space, strict=strict, **least)
        return pixels

    def _coloured(self, pixels: Pixels) -> Decoded:
        if self._components < 4:
            return Decoded(pixels, self.profile())
        # Writers follow Photoshop, which stores ink inverted.
        return from_inks(np.invert(pixels, out=pixels), self.profile())

    def _through_pillow(self, data: bytes, shrink: int) -> Decoded:
        """For the sampling factors that TurboJPEG has no name for."""
        if any(max(axis) % factor for axis in zip(*self._factors, strict=True) for factor in axis):
            raise UnsupportedFeatureError(self.format, "subsampling by a fraction")
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(data))
        image.draft(None, (self.stored_width // shrink, self.stored_height // shrink))
        return to_array(image, self.profile())


def _window(need: Need, detail: Callable[[], Detail]) -> Window:
    left, top, width, height = need.region
    shrink = shrinking.factor(
        shrinking.LOW_PASS, need, lambda: shrinking.sharpness_of(detail().brightness)
    )
    # Crisp, saturated colour leaves the gamut, and must be clipped before it is averaged.
    if is_averaged := shrink > 1 and detail().colour > _MOST_COLOUR_DETAIL:
        shrink = shrinking.factor(shrinking.BOX, need)
    return Window(shrink, left, top, left + width, top + height, is_averaged)


def _place(window: Window, rows: native.Rows) -> Place:
    shrink, left, top, *_ = window
    return Place(left - left % shrink, top - top % shrink, shrink, rows is not None)


def embedded_profile(header: Sequence[markers.Segment]) -> bytes:
    # Each part starts with its number and the count of parts.
    return b"".join(part[2:] for part in sorted(_tagged(header, markers.APP2, b"ICC_PROFILE\0")))


def _tagged(header: Sequence[markers.Segment], marker: int, tag: bytes) -> Iterator[bytes]:
    for segment in header:
        if segment.marker == marker and segment.body[: len(tag)] == tag:
            yield bytes(segment.body[len(tag) :])


def _frame(header: list[markers.Segment]) -> markers.Segment:
    for segment in header:
        if segment.marker in _FOREIGN:
            raise UnsupportedFeatureError("jpeg", _FOREIGN[segment.marker])
        if segment.marker in markers.FRAMES:
            return segment
    raise ValueError("it has no frame header")
