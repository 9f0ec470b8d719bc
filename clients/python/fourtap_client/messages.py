"""The parameters that go to the service, and the results that come back."""

import io
import os
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import BinaryIO, TypedDict

import httpx

Source = bytes | os.PathLike[str] | BinaryIO


class SharedParameters(TypedDict, total=False):
    method: str
    align: str
    fit: str
    gravity: str | tuple[float, float]
    crop: str | tuple[int, int, int, int]
    trim: int | None
    padding: int | str | tuple[int, ...] | None
    enlarge: bool | str
    grayscale: bool
    greyscale: bool
    linear: bool
    draft: bool
    format: str
    quality: int | None
    compression: str
    background: str
    orient: bool
    rotate: int
    flip: str
    animated: bool
    progressive: bool
    lossless: bool
    subsampling: str
    palette: int | str | None
    dither: bool
    effort: str
    max_bytes: int | str | None
    profile: str
    metadata: str
    blur: float | None
    sharpen: float | None
    flatten: bool
    page: int | None
    preset: str | None
    dpr: float | None
    watermark: float | None
    watermark_gravity: str | tuple[float, float]
    watermark_scale: float | None


class Parameters(SharedParameters, total=False):
    width: int | None
    height: int | None
    scale: float | str | None


@dataclass(frozen=True)
class Resized:
    data: bytes = field(repr=False)
    media_type: str
    width: int
    height: int


@dataclass(frozen=True)
class Info:
    width: int
    height: int
    format: str
    has_alpha: bool
    frames: int


class FourtapError(Exception):
    """A failed request. `code` is the service's own, `unreachable`, or `bad_response`."""

    def __init__(
        self, code: str, detail: str, status: int | None = None, request_id: str | None = None
    ) -> None:
        # Passing all the arguments lets it be pickled.
        super().__init__(code, detail, status, request_id)
        self.code, self.detail, self.status, self.request_id = code, detail, status, request_id

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"


def body_of(image: Source) -> bytes:
    """Read the source whole, as a retry sends it again."""
    if isinstance(image, str | os.PathLike):
        return Path(image).read_bytes()
    return bytes(image) if isinstance(image, bytes | bytearray | memoryview) else image.read()


def query_of(parameters: Mapping[str, object]) -> dict[str, str]:
    def text(value: object) -> str:
        if isinstance(value, tuple | list):
            return ",".join(map(text, value))
        is_float = isinstance(value, float)
        return f"{value:.12f}".rstrip("0").removesuffix(".") if is_float else str(value).lower()

    return {name: text(value) for name, value in parameters.items() if value is not None}


def resized_from(response: httpx.Response) -> Resized:
    with suppress(KeyError, ValueError):
        width, height = (int(response.headers[f"x-image-{side}"]) for side in ("width", "height"))
        return Resized(response.content, response.headers["content-type"], width, height)
    raise error_from(response)


def files_from(response: httpx.Response) -> dict[str, bytes]:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(response.content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}
    raise error_from(response)


def info_from(response: httpx.Response) -> Info:
    with suppress(KeyError, TypeError, ValueError):
        facts = response.json()
        return Info(*(facts[each.name] for each in fields(Info)))
    raise error_from(response)


def error_from(response: httpx.Response) -> FourtapError:
    status, identity = response.status_code, response.headers.get("x-request-id")
    with suppress(KeyError, TypeError, ValueError):
        problem = response.json()
        return FourtapError(problem["code"], problem["detail"], status, identity)
    detail = f"The answer, with status {status}, is not fourtap's. Check the URL and any proxy."
    return FourtapError("bad_response", detail, status, identity)
