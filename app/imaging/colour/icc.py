"""Converts embedded colour profiles to sRGB, through LittleCMS."""

import hashlib
import io
import threading
from functools import cache, lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from PIL import Image, ImageCms

from app.imaging.colour.matrix_profiles import tables_of
from app.imaging.colour.simple_profiles import is_simple_profile
from app.imaging.images import as_image
from kernels.bands import bands
from kernels.colour import convert
from kernels.colour.tables import ColourTables
from kernels.samples import Pixels

_CACHED_PROFILES = 32
_MAX_EMBEDDED_BYTES = 1 << 20
_COLOUR_SPACES = {"L": "GRAY", "RGB": "RGB ", "CMYK": "CMYK"}
_GREY_RAMP = np.arange(256, dtype=np.uint8).reshape(1, 256, 1)
_COLOUR_GRID = np.array([list(product(range(0, 256, 15), repeat=3))], np.uint8)


class ProfileTraits(NamedTuple):
    converts: bool = False
    """This is false for sRGB, for a broken profile, and for a profile of other channels."""
    may_follow_resize: bool = False
    """Whether the space is so like sRGB that blending in it gives the same picture."""


class _Transform(NamedTuple):
    transform: ImageCms.ImageCmsTransform
    may_follow_resize: bool
    tables: ColourTables | None = None


def traits_of(profile: bytes, channels: int) -> ProfileTraits:
    found = _transform_for(profile, "RGB" if channels > 2 else "L")
    return ProfileTraits(True, found.may_follow_resize) if found else ProfileTraits()


def tables_for(profile: bytes) -> ColourTables | None:
    """Return the tables for our own kernel, or None if LittleCMS keeps this profile."""
    found = _transform_for(profile, "RGB") if is_simple_profile(profile) else None
    return found.tables if found else None


def converted(profile: bytes, pixels: Pixels) -> Pixels:
    """Convert the pixels in place. Grey stays grey, and alpha is unchanged."""
    height, width, channels = pixels.shape
    colour = pixels[:, :, : 3 if channels > 2 else 1]
    if found := _transform_for(profile, "RGB" if channels > 2 else "L"):
        for rows in bands(width, height):
            colour[rows] = _transformed(found.transform, colour[rows])
    return pixels


def can_embed(profile: bytes) -> bool:
    """Return whether this is a valid RGB profile that is small enough for any format."""
    return bool(len(profile) <= _MAX_EMBEDDED_BYTES and _from_srgb(profile))


def in_space_of(profile: bytes, srgb: Pixels) -> Pixels:
    """Convert RGBA pixels from sRGB, in place."""
    if transform := _from_srgb(profile):
        for rows in bands(srgb.shape[1], srgb.shape[0]):
            srgb[rows, :, :3] = _transformed(transform, srgb[rows, :, :3])
    return srgb


def cmyk_transform(profile: bytes | None) -> ImageCms.ImageCmsTransform | None:
    found = _transform_for(profile, "CMYK") if profile else None
    return found.transform if found else None


@lru_cache(1)
def _digest(profile: bytes) -> bytes:
    """Hash a profile. The last hash is cached, as an animation asks again for each frame."""
    return hashlib.sha256(profile).digest()


@cache
def lab_transform() -> ImageCms.ImageCmsTransform:
    return _to_srgb(ImageCms.ImageCmsProfile(ImageCms.createProfile("LAB")), "LAB")


@cached(
    LRUCache(_CACHED_PROFILES),
    key=lambda profile: _digest(profile),
    lock=threading.Lock(),
)
def _from_srgb(profile: bytes) -> ImageCms.ImageCmsTransform | None:
    try:
        opened = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        return ImageCms.buildTransform(ImageCms.createProfile("sRGB"), opened, "RGB", "RGB")
    except (OSError, ValueError, ImageCms.PyCMSError):
        return None


@cached(
    LRUCache(_CACHED_PROFILES),
    key=lambda profile, mode: (_digest(profile), mode),
    lock=threading.Lock(),
)
def _transform_for(profile: bytes, mode: str) -> _Transform | None:
    if profile[16:20] != _COLOUR_SPACES[mode].encode():
        return None
    try:
        opened = ImageCms.ImageCmsProfile(io.BytesIO(profile))
        transform = _to_srgb(opened, mode)
    except (OSError, ValueError, ImageCms.PyCMSError):
        return None
    if mode == "CMYK":
        return _Transform(transform, may_follow_resize=False)
    # Profiles are judged by what they do: sRGB comes under many names and in many encodings.
    if _largest_change(transform, _COLOUR_GRID if mode == "RGB" else _GREY_RAMP) <= 1:
        return None
    greys = _GREY_RAMP.repeat(3, axis=2) if mode == "RGB" else _GREY_RAMP
    similar = opened.profile.is_matrix_shaper and _largest_change(transform, greys) <= 10
    has_tables = mode == "RGB" and is_simple_profile(profile)
    return _Transform(
        transform, similar, _checked_tables(profile, transform) if has_tables else None
    )


def _checked_tables(profile: bytes, transform: ImageCms.ImageCmsTransform) -> ColourTables | None:
    """LittleCMS does more than the matrix for some profiles, such as those with a raised black."""
    srgb = ImageCms.createProfile("sRGB")
    colorants: list[Any] = [srgb.red_colorant, srgb.green_colorant, srgb.blue_colorant]
    tables = tables_of(profile, np.array([xyz for xyz, _ in colorants]).T)
    if tables is None:
        return None
    ramps = (_GREY_RAMP * np.array(each, np.uint8) for each in product((0, 1), repeat=3))
    colours = np.hstack([_COLOUR_GRID, *ramps])
    expected = _transformed(transform, colours).astype(int)
    errors = convert.converted(tables, colours.copy()) - expected
    return tables if np.abs(errors).max() <= 1 else None


def _to_srgb(profile: ImageCms.ImageCmsProfile, mode: str) -> ImageCms.ImageCmsTransform:
    # LittleCMS's shortcut for 8-bit grey is a coarse table that spoils the shadows.
    flags = ImageCms.Flags.NOOPTIMIZE if mode == "L" else ImageCms.Flags.NONE
    return ImageCms.buildTransform(
        profile, ImageCms.createProfile("sRGB"), mode, "RGB", flags=flags
    )


def _transformed(transform: ImageCms.ImageCmsTransform, colour: Pixels) -> Pixels:
    if colour.shape[2] == 3:
        return np.asarray(transformed_image(transform, as_image(colour)))
    levels: Pixels = np.asarray(transformed_image(transform, as_image(_GREY_RAMP)))[0, :, 1]
    return levels[colour]


def transformed_image(transform: ImageCms.ImageCmsTransform, image: Image.Image) -> Image.Image:
    # `transform.apply` would also serialise the shared output profile on every call.
    result = Image.new("RGB", image.size)
    transform.transform.apply(image.getim(), result.getim())
    return result


def _largest_change(transform: ImageCms.ImageCmsTransform, colours: Pixels) -> int:
    return int(np.abs(_transformed(transform, colours).astype(int) - colours).max())
