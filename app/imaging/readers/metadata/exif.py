"""Reads the orientation and the colour space from EXIF."""

from app.imaging.colour import signals
from app.imaging.orientation import BY_EXIF_VALUE, UPRIGHT, Orientation
from app.imaging.readers.metadata.directory import Directory

ORIENTATION = 0x0112

_CAMERA_TAGS, _COLOUR_SPACE, _INTEROPERABILITY, _RULES = 0x8769, 0xA001, 0xA005, 0x0001
_SRGB, _ADOBE_RGB = 1, 2


def orientation(tags: Directory) -> Orientation:
    return BY_EXIF_VALUE.get(tags.number(ORIENTATION), UPRIGHT)


def named_profile(tags: Directory) -> bytes | None:
    """Return Adobe RGB if EXIF names it. Cameras embed no profile for it, and write DCF's R03."""
    if _CAMERA_TAGS not in tags:
        return None
    camera = tags.child(_CAMERA_TAGS)
    space, rules = camera.number(_COLOUR_SPACE), camera.child(_INTEROPERABILITY).raw(_RULES)
    is_adobe = space == _ADOBE_RGB or (space != _SRGB and rules.startswith(b"R03"))
    return signals.profile_for(signals.ADOBE_RGB, channels=3) if is_adobe else None
