"""Reads a TIFF's first page that is not a preview, or the page that is asked for."""

import threading
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import BinaryIO, cast

import numpy as np
from PIL import Image, TiffImagePlugin
from PIL.ExifTags import Base as Tag

from app.errors import UnsupportedFeatureError, UnsupportedImageError
from app.imaging.colour.simple_profiles import MAX_SIMPLE_PROFILE_BYTES, is_simple_profile
from app.imaging.output import Credits
from app.imaging.readers.base import Decoded, DecodedRegion, DecodeHints, Placement, Reader
from app.imaging.readers.declaration import Decoding, InputFormat, Opener, starts_with
from app.imaging.readers.metadata import credits, exif
from app.imaging.readers.metadata.directory import Directory
from app.imaging.readers.support import shrinking
from app.imaging.readers.support.pillow import copy_bands, to_array
from app.imaging.readers.support.reducer import Reducer
from app.imaging.readers.support.signatures import RAW_ADVICE
from app.imaging.readers.tiff import strips
from app.imaging.readers.tiff.page import MAX_STRIP_BYTES, Page, PillowPage, scaled
from app.imaging.readers.tiff.patched import PatchedFile

_SUB_DIRECTORIES, _DNG_VERSION = 330, 50706
_YCBCR = 6
_RAW_COLOURS = (32803, 34892)  # These are a sensor's mosaic and its linear values.
_PAGES_SEARCHED = 16
_MAX_ORDINARY_TAGS = 100
_IN_BANDS = "tiff strips", "tiff rows"
_MAX_PROFILE_BYTES = 16 << 20
_PHOTOSHOPS_LAYERS = 37724
_COMPRESSIONS = {1, 2, 3, 4, 5, 6, 7, 8, 32771, 32773, 32809, 32946, 34925, 50000}
_FOREIGN_COMPRESSIONS = {34661: "JBIG", 34676: "LogLuv", 34677: "LogLuv", 34712: "JPEG 2000"}
_FOREIGN_COMPRESSIONS |= {34887: "LERC", 50001: "WebP", 50002: "JPEG XL", 52546: "JPEG XL"}

_PALETTE_COLOUR = 3

_libtiff_switch_lock = threading.Lock()


class TiffReader(Reader):
    format = "tiff"

    def __init__(self, data: bytes, first: Page | None = None) -> None:
        super().__init__(data)
        first = first or Page(Directory(data))
        main = _main_directory(first.tags)
        self._describe(first if main is first.tags else Page(main))

    def turn_to(self, page: int) -> None:
        self.check_page(page)
        offset = next(islice(Directory(self.data).chain(), page - 1, None))
        self._describe(Page(Directory(self.data, offset)))

    def _describe(self, page: Page) -> None:
        self.coding, self._page, tags = "", page, page.tags
        self.stored_width, self.stored_height = page.width, page.height
        self.orientation, self.has_palette = exif.orientation(tags), page.colour == _PALETTE_COLOUR
        if not (page.width and page.height and page.offsets(maximum=1)):
            raise ValueError("its directory is incomplete")
        if page.compression not in _COMPRESSIONS:
            name = _FOREIGN_COMPRESSIONS.get(page.compression, f"type {page.compression}")
            raise UnsupportedFeatureError(self.format, f"{name} compression")
        if page.predictor not in (1, 2, 3):
            raise UnsupportedFeatureError(self.format, f"a predictor of type {page.predictor}")
        is_known = page.is_ours or page.is_usual
        self.has_alpha = page.has_alpha if is_known else _open(page).has_transparency_data
        self.pixel_bytes, self._array = page.pixel_bytes, page.raw_pixels
        if self._array is not None:
            self.coding = "tiff array"
        elif page.comes_in_bands and strips.LIBRARY:
            may_blend = page.is_inks or shrinking.may_blend_in(_profile(tags), page.channels)
            self.coding, self.pixel_bytes = (
                "tiff strips" if may_blend else "tiff rows",
                min(page.channels, 4),
            )
        elif page.colour < 2 and page.pixel_bytes == 1:
            self.coding = "tiff grey"
        # A tile may be larger than the image, and libtiff holds a whole one.
        self.held_bytes = max(8, 3 * page.pixel_bytes) * page.padding_pixels
        if self.coding in _IN_BANDS:
            self.held_bytes += 4 * min(
                MAX_STRIP_BYTES, page.strip_rows * page.width * page.pixel_bytes
            )

    def count_frames(self) -> int:
        return sum(1 for _ in Directory(self.data).chain())

    def read_credits(self) -> Credits:
        tags = self._page.tags
        return credits.first_of(
            credits.from_tags(tags),
            credits.from_xmp(tags.raw(Tag.XMLPacket)),
            credits.from_iptc(tags.raw(Tag.IPTCNAA)),
            credits.from_resources(tags.raw(Tag.ImageResources)),
        )

    def read(self, hints: DecodeHints) -> DecodedRegion:
        if self.coding in _IN_BANDS:
            with suppress(ValueError):  # If this fails, the general decoder decides.
                return self._in_bands(hints)
        with strips.reporting_unsupported_features():
            return super().read(hints)

    def _in_bands(self, hints: DecodeHints) -> DecodedRegion:
        """Decode band by band.

        Rows beyond the region are read too, so that damage there is found.
        """
        page = self._page
        (left, top, width, height), stated = hints.region, _profile(page.tags)
        channels = (3 if page.colour > 1 else 1) + self.has_alpha
        factor, profile, y = FORMAT.guaranteed_factor(self.header(), hints), None, 0
        reducer = Reducer(width, height, channels, factor)
        for band in strips.bands_of(page):
            wanted = band[max(top - y, 0) : max(top + height - y, 0), left : left + width]
            y += len(band)
            if len(wanted):
                pixels, profile = page.finished(wanted, stated)
                reducer.take(pixels)
        return DecodedRegion(reducer.pixels, profile, Placement(left, top, factor))

    def decode(self) -> Decoded:
        page = self._page
        profile = _profile(page.tags)
        if self._array is not None:
            return Decoded(self._array, profile)
        if page.is_ours:
            return page.decode(profile)
        image = _open(page)
        if image.mode.startswith(("I", "F")):  # The file has 12 bits, or JPEG compression.
            white = (1 << page.bits[0]) - 1
            return Decoded(copy_bands(image, 1, lambda b: scaled(np.asarray(b), 0, white)), profile)
        levels = page.tags.numbers(Tag.ColorMap, 3 << 16)
        if image.mode in ("P", "PA") and max(levels) < 256:  # Some scanners write 8-bit levels.
            image.load()
            image.putpalette(bytes(levels), "RGB;L")
        return to_array(image, profile)


def _profile(tags: Directory) -> bytes | None:
    return tags.raw(Tag.InterColorProfile, _MAX_PROFILE_BYTES) or exif.named_profile(tags)


def _open(page: Page) -> Image.Image:
    if page.is_big_endian_bigtiff:
        raise UnsupportedFeatureError("tiff", f"{page.describe()}, in a big-endian BigTIFF")
    # The plan turns the picture, and a single plane is no different from packed pixels.
    changes = {exif.ORIENTATION: 1} | ({Tag.PlanarConfiguration: 1} if page.channels == 1 else {})
    # Pillow would read Photoshop's layers, which may be most of the file.
    changes[_PHOTOSHOPS_LAYERS] = 0
    file = cast(BinaryIO, PatchedFile(page.tags.data, page.tags.as_first(changes)))
    # Pillow's own decoder garbles such pages, and only a global switch selects libtiff.
    with _libtiff_switch_lock:
        before = TiffImagePlugin.READ_LIBTIFF
        TiffImagePlugin.READ_LIBTIFF = page.is_planar or page.colour == _YCBCR
        try:
            return PillowPage(file)
        except SyntaxError as error:
            if "unknown pixel mode" in str(error) or "samples per pixel" in str(error):
                raise UnsupportedFeatureError("tiff", page.describe()) from None
            raise
        finally:
            TiffImagePlugin.READ_LIBTIFF = before


def _main_directory(first: Directory) -> Directory:
    data = first.data
    inner = first.numbers(_SUB_DIRECTORIES, _PAGES_SEARCHED)
    offsets = (*inner, *islice(first.chain(), _PAGES_SEARCHED))
    directories = [Directory(data, max(0, offset)) for offset in offsets]
    is_from_camera = _DNG_VERSION in first or (bool(inner) and Tag.Make in first)
    if (
        data[8:11] == b"CR\2"
        or (is_from_camera and (_is_preview(first) or Tag.ImageWidth not in first))
        or any(each.number(Tag.PhotometricInterpretation) in _RAW_COLOURS for each in directories)
    ):
        raise UnsupportedImageError(f"This is camera RAW, not a supported image. {RAW_ADVICE}")
    if not _is_preview(first):
        return first
    width = first.number(Tag.ImageWidth)
    larger = (d for d in directories if not _is_preview(d) and d.number(Tag.ImageWidth) > width)
    return next(larger, first)


def _is_preview(tags: Directory) -> bool:
    return bool(tags.number(Tag.NewSubfileType) & 1)


def _check_in_process(data: bytes) -> Opener | None:
    """Only a single page whose strips are an array already is safe."""
    tags = Directory(data)
    is_safe = (
        len(tags) <= _MAX_ORDINARY_TAGS
        and Tag.SubIFDs not in tags
        and len(list(islice(tags.chain(), 2))) == 1
        and (page := Page(tags)).raw_pixels is not None
        and is_simple_profile(tags.raw(Tag.InterColorProfile, MAX_SIMPLE_PROFILE_BYTES + 1))
    )
    return partial(TiffReader, data, page) if is_safe else None


FORMAT = InputFormat(
    name="tiff",
    label="TIFF",
    suffixes=(".tif", ".tiff"),
    matches=starts_with(rb"II[*+]\0|MM\0[*+]"),
    reader=TiffReader,
    decodings={
        "tiff": Decoding(8, sample_copies=3, file_copies=2),
        "tiff array": Decoding(sample_copies=1),
        "tiff grey": Decoding(3, file_copies=2),
        "tiff rows": Decoding(sample_copies=1),
        "tiff strips": Decoding(sample_copies=1, guaranteed_factor=shrinking.box_factor),
    },
    nanoseconds_per_pixel=20,
    check_in_process=_check_in_process,
    untouched_bytes=160 << 20,  # LZMA and Zstandard reserve their largest window.
    maps_upload=True,
)
