"""Reads ordinary JPEGs with our own decoder, and all others with libjpeg-turbo.

libjpeg's warnings are treated as errors, as it would fill whatever is missing with grey.
"""

import io
import struct
from functools import cached_property, partial
from operator import itemgetter

import numpy as np
import simplejpeg
from PIL import JpegImagePlugin

from app.errors import UnsupportedFeatureError
from app.imaging.colour import signals
from app.imaging.output import Credits
from app.imaging.readers.base import Decoded, DecodedRegion, DecodeHints, Header, Placement, Reader
from app.imaging.readers.declaration import Decoding, InputFormat, Opener, starts_with
from app.imaging.readers.jpeg import repair, routes
from app.imaging.readers.jpeg.contrast import is_too_crisp
from app.imaging.readers.jpeg.header import embedded_profile, ordinary_header, tagged
from app.imaging.readers.jpeg.routes import Route
from app.imaging.readers.metadata import credits, exif
from app.imaging.readers.metadata.directory import Directory
from app.imaging.readers.support import shrinking
from app.imaging.readers.support.pillow import from_inks, to_array
from kernels.jpeg import markers, native
from kernels.jpeg.native import Detail
from kernels.jpeg.progressive import Progression, read_progression
from kernels.jpeg.scan import Scan, Window, read_scan, shrunk
from kernels.samples import Pixels

_PROGRESSIVE, _LOSSLESS = (0xC2, 0xCA), 0xC3
_FOREIGN = dict.fromkeys((0xC5, 0xC6, 0xC7, 0xCD, 0xCE, 0xCF, 0xDE), "hierarchical coding")
_FOREIGN |= {0xCB: "lossless arithmetic coding", 0xF7: "JPEG-LS coding"}
_COLOUR_SPACES = {1: "GRAY", 3: "RGB", 4: "CMYK"}
_PHOTOSHOP = 0xED
_IMAGE_COUNT, _IMAGE_LIST = 0xB001, 0xB002
_LUMA = np.array([77, 150, 29])
# Encoders write about ten scans. Even a very short scan costs a pass over the whole image.
_MAX_SCANS = 256
_LANES_BYTES = 2 << 20
# Below this, libjpeg-turbo has produced the same pixels before our tables are built.
_MIN_OWN_PIXELS = 100_000
# Where detail cannot be sampled, a file with this many bits is assumed to be the sharpest.
_DENSE_BITS_PER_PIXEL = 3


class JpegReader(Reader):
    format = "jpeg"

    def __init__(self, data: bytes, header: list[markers.Segment] | None = None) -> None:
        super().__init__(data)
        self._header = header or markers.header(data)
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
        if not self._one_scan:  # Every 16-bit coefficient is kept, however small the result.
            blocks = [across * down for across, down in self._factors]
            samples = self.stored_width * self.stored_height * sum(blocks) // max(1, *blocks)
            self.held_bytes += 9 * samples // 4
        self._exif = Directory.of_exif(next(tagged(self._header, markers.APP1, b"Exif\0\0"), b""))
        self.orientation = exif.orientation(self._exif)

    @cached_property
    def scan(self) -> Scan | None:
        return read_scan(self.data, self._header)

    def count_frames(self) -> int:
        """Count an MPO's images. A gain map does not count, although it is listed as one."""
        if any(b' hdrgm:Version="' in xmp for xmp in tagged(self._header, markers.APP1, b"")):
            return 1
        index = Directory(next(tagged(self._header, markers.APP2, b"MPF\0"), b""))
        count = index.number(_IMAGE_COUNT)
        return count if len(index.raw(_IMAGE_LIST)) >= 16 * count else 1

    def read_credits(self) -> Credits:
        xmp = next(tagged(self._header, markers.APP1, b"http://ns.adobe.com/xap/1.0/\0"), b"")
        iptc = next(tagged(self._header, _PHOTOSHOP, b"Photoshop 3.0\0"), b"")
        return credits.first_of(
            credits.from_tags(self._exif), credits.from_xmp(xmp), credits.from_resources(iptc)
        )

    def profile(self) -> bytes | None:
        return embedded_profile(self._header) or exif.named_profile(self._exif)

    def route(self, hints: DecodeHints, is_crisp: bool = False) -> Route:
        if hints.may_use_own_decoder and native.EXTENSION:
            if native.can_decode(self.scan):
                return Route("sequential", routes.own_window(hints, lambda: self._detail, is_crisp))
            if not self._one_scan and self._progression:
                guess = Detail(routes.MAX_LOW_PASS_DETAIL * self._is_dense, 0)
                return Route("progressive", routes.own_window(hints, lambda: guess, is_crisp))
        return self.library_route(hints, is_crisp)

    def library_route(self, hints: DecodeHints, is_crisp: bool = False) -> Route:
        size = self.stored_width, self.stored_height
        return routes.through_library(hints, size, self._sharpness, is_crisp)

    def read(self, hints: DecodeHints) -> DecodedRegion:
        """Decode the picture, and decode it again with more care if it proves to be crisp."""
        dispatcher = self.context.dispatcher
        is_small = self.stored_width * self.stored_height < _MIN_OWN_PIXELS
        if self.coding != "jpeg" or (is_small and not (dispatcher and dispatcher.always_uses_gpu)):
            return super().read(hints)
        region, window = self._follow(self.route(hints), hints)
        may_alias = window.shrink > 1 and not window.is_averaged
        if may_alias and is_too_crisp(region.pixels, hints.ratio / window.shrink, dispatcher):
            del region
            region, _ = self._follow(self.route(hints, is_crisp=True), hints)
        return region

    def _follow(self, route: Route, hints: DecodeHints) -> tuple[DecodedRegion, Window]:
        """Return the region and its window. libjpeg-turbo takes over if our decoder gives up."""
        region, window = None, route.window
        if route.decoder == "sequential":
            region = self._sequential(window, hints)
        elif route.decoder == "progressive":
            region, window = self._progressive(window, hints)
        if region:
            return region, window
        window = self.library_route(hints, window.is_averaged).window
        return self._through_library(window.shrink, hints), window

    def _sequential(self, window: Window, hints: DecodeHints) -> DecodedRegion | None:
        assert self.scan
        dispatcher = None if window.is_averaged else self.context.dispatcher
        if dispatcher and (image := dispatcher.decode_jpeg(self.scan, window)):
            return DecodedRegion(image, self.profile(), _placement(window, None))
        if (pixels := native.decode(self.scan, window, hints.rows)) is None:
            return None
        return DecodedRegion(pixels, self.profile(), _placement(window, hints.rows))

    def _progressive(
        self, window: Window, hints: DecodeHints
    ) -> tuple[DecodedRegion | None, Window]:
        """The file's detail is known only after decoding, so a sharp file is decoded twice."""
        assert self._progression
        found = native.decode_progressive(self._progression, window, hints.rows)
        if found and not window.is_averaged:
            allowed = routes.own_window(hints, partial(itemgetter(1), found), is_crisp=False)
            if allowed.is_averaged or allowed.shrink < window.shrink:
                window = allowed
                found = native.decode_progressive(self._progression, window, hints.rows)
        if not found:
            return None, window
        return DecodedRegion(found[0], self.profile(), _placement(window, hints.rows)), window

    @cached_property
    def _progression(self) -> Progression | None:
        return read_progression(self.data, self._header)

    def _through_library(self, shrink: int, hints: DecodeHints) -> DecodedRegion:
        if shrink == 1:
            return super().read(hints)
        pixels, profile = self._decode(shrink)
        size = shrunk(self.stored_height, shrink), shrunk(self.stored_width, shrink)
        if pixels.shape[:2] != size:
            raise ValueError("its pixel data and its header disagree about the size")
        self._repair_edges(pixels, shrink)
        return DecodedRegion(pixels, profile, Placement(shrink=shrink))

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

    def _repair_edges(self, pixels: Pixels, shrink: int) -> None:
        """Replace the edge samples, into which libjpeg averages what lies beyond the picture."""
        across, down = (max(axis) // min(axis) for axis in zip(*self._factors, strict=True))
        common = min(across, down)  # libjpeg shrinks chroma less by this factor.
        sides = self.stored_width, across, pixels.swapaxes(0, 1)
        for length, subsampling, lines in (sides, (self.stored_height, down, pixels)):
            cell = shrink * subsampling // common
            if length % cell and cell > shrink and pixels.shape[2] == 3:
                # The last cell's colour is spoiled, and upsampling spreads it one pixel inwards.
                clean = max(1, length // cell * cell // shrink - 1)
                brighter = (lines[clean:].astype(np.int32) - lines[clean - 1]) * _LUMA
                repaired = lines[clean - 1] + brighter.sum(2, keepdims=True) // 256
                lines[clean:] = repaired.clip(0, 255)
            if length % shrink and len(lines) > 1:
                lines[-1] = lines[-2]

    def _decode(self, shrink: int) -> Decoded:
        if not self._one_scan:
            later = markers.segments(self.data, self._header[-1].end)
            if sum(segment.marker == markers.SCAN for segment in later) >= _MAX_SCANS:
                raise ValueError(f"it has more than {_MAX_SCANS} scans")
        try:
            return self._coloured(self._through_turbo(self.data, shrink))
        except ValueError:
            return self._second_attempt(shrink)

    def _second_attempt(self, shrink: int) -> Decoded:
        """Decode a repaired copy, as libjpeg reports only its first warning and may hide worse."""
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
        minimum = {"min_width": width, "min_height": height} if shrink > 1 else {}
        space = _COLOUR_SPACES[self._components]
        data = repair.without_fill_in_scan(data) if self._one_scan else data
        pixels: Pixels = simplejpeg.decode_jpeg(data, space, strict=strict, **minimum)
        return pixels

    def _coloured(self, pixels: Pixels) -> Decoded:
        if self._components < 4:
            return Decoded(pixels, self.profile())
        # Writers follow Photoshop, which stores ink inverted.
        return from_inks(np.invert(pixels, out=pixels), self.profile())

    def _through_pillow(self, data: bytes, shrink: int) -> Decoded:
        """Decode a file with sampling factors that TurboJPEG has no name for."""
        if any(max(axis) % factor for axis in zip(*self._factors, strict=True) for factor in axis):
            raise UnsupportedFeatureError(self.format, "subsampling by a fraction")
        image = JpegImagePlugin.JpegImageFile(io.BytesIO(data))
        image.draft(None, (self.stored_width // shrink, self.stored_height // shrink))
        return to_array(image, self.profile())


def _placement(window: Window, rows: native.Rows) -> Placement:
    shrink, left, top, *_ = window
    return Placement(left - left % shrink, top - top % shrink, shrink, rows is not None)


def _frame(header: list[markers.Segment]) -> markers.Segment:
    for segment in header:
        if segment.marker in _FOREIGN:
            raise UnsupportedFeatureError("jpeg", _FOREIGN[segment.marker])
        if segment.marker in markers.FRAMES:
            return segment
    raise ValueError("it has no frame header")


def _check_in_process(data: bytes) -> Opener | None:
    header = ordinary_header(data)
    return partial(JpegReader, data, header) if header else None


def _guaranteed_factor(header: Header, hints: DecodeHints) -> int:
    """This is what libjpeg-turbo reaches for the sharpest picture. Our decoder does no worse."""
    grid = shrinking.cuts(hints, header.stored_width, header.stored_height)
    return shrinking.factor(shrinking.BOX, hints, grid=grid)


FORMAT = InputFormat(
    name="jpeg",
    label="JPEG",
    suffixes=(".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
    matches=starts_with(rb"\xff\xd8\xff"),
    reader=JpegReader,
    decodings={  # Repairing a file copies it twice.
        "jpeg": Decoding(sample_copies=1, file_copies=2, guaranteed_factor=_guaranteed_factor),
        "jpeg whole": Decoding(sample_copies=2, file_copies=2),
    },
    nanoseconds_per_pixel=10,
    check_in_process=_check_in_process,
)
