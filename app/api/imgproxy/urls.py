"""Checks the signature of an imgproxy URL, and splits the rest into options and a source."""

import base64
import hmac
import re
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple
from urllib.parse import unquote, unquote_to_bytes

from app.errors import ForbiddenLinkError, ParameterError

MAX_URL_BYTES, MAX_OPTIONS = 8000, 64


class Url(NamedTuple):
    options: list[str]
    """Each is `name:argument:argument`."""
    source: bytes
    extension: str


def verified(path: bytes, pairs: Sequence[tuple[bytes, bytes]], signature_size: int) -> bytes:
    """Return what follows the signature. `pairs` are the keys and their salts, if there are any."""
    signature, slash, rest = path.removeprefix(b"/").partition(b"/")
    digests = (hmac.digest(key, salt + slash + rest, "sha256") for key, salt in pairs)
    expected = [base64.urlsafe_b64encode(each[:signature_size]).rstrip(b"=") for each in digests]
    matches = [hmac.compare_digest(each, signature) for each in expected]
    if matches and not any(matches):
        raise ForbiddenLinkError("The signature does not match.")
    return rest


def split(path: bytes) -> Url:
    if len(path) > MAX_URL_BYTES:
        raise ParameterError(f"a URL may have at most {MAX_URL_BYTES:,} bytes")
    segments = path.split(b"/")
    options = list(takewhile(lambda segment: b":" in segment, segments))
    if len(options) > MAX_OPTIONS:
        raise ParameterError(f"a URL may have at most {MAX_OPTIONS} options")
    rest = segments[len(options) :]
    source, extension = _plain(b"/".join(rest[1:])) if rest[:1] == [b"plain"] else _encoded(rest)
    if not source:
        raise ParameterError("it names no source")
    texts = [option.decode(errors="replace") for option in options]
    return Url(texts, source, unquote(extension.decode(errors="replace")))


def _plain(text: bytes) -> tuple[bytes, bytes]:
    """An `@` that no bare word follows belongs to the source, as in `logo@2x.png`."""
    found = re.fullmatch(rb"(?s)(.*)@([A-Za-z0-9]*)", text)
    source, extension = found.groups() if found else (text, b"")
    return unquote_to_bytes(source), extension


def _encoded(segments: Sequence[bytes]) -> tuple[bytes, bytes]:
    text, _, extension = b"".join(segments).partition(b".")
    text = unquote_to_bytes(text).rstrip(b"=")
    if segments[:1] == [b"enc"] or len(text) % 4 == 1 or not re.fullmatch(rb"[\w-]*", text):
        raise ParameterError("its source is neither plain nor URL-safe base64")
    return base64.urlsafe_b64decode(text + b"=="), extension
