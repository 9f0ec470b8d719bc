"""Reads a request's image, within the limits on bytes, memory and time."""

import asyncio
import io
from typing import NamedTuple

from fastapi import Request
from python_multipart.multipart import parse_options_header
from starlette.requests import ClientDisconnect

from app.admission.budget import Lease
from app.api.form import Form
from app.errors import ClientGoneError, DeadlineError, UploadTimeoutError, UploadTooLargeError
from app.settings import Settings


class Upload(NamedTuple):
    image: bytes
    fields: list[tuple[str, str]]


async def read_upload(request: Request, memory: Lease, settings: Settings) -> Upload:
    declared = int(request.headers.get("content-length", 0))
    _check_size(declared, settings)
    # BytesIO hands its buffer over as bytes with no copy, which a bytearray cannot.
    image = io.BytesIO()
    media_type, attributes = parse_options_header(request.headers.get("content-type"))
    is_form = media_type.lower() == b"multipart/form-data"
    form = Form(attributes.get(b"boundary"), image) if is_form else None

    received = 0
    try:
        async with asyncio.timeout(settings.timeout_seconds):
            await memory.grow_to(declared)
            async for piece in request.stream():
                received += len(piece)
                _check_size(received, settings)
                await memory.grow_to(received)
                (form or image).write(piece)
    except TimeoutError:
        if memory.held < max(declared, received):  # the wait was ours, not the client's
            raise DeadlineError("No memory came free for the upload in time. Try again.") from None
        raise UploadTimeoutError(
            f"The upload was not complete after {settings.timeout_seconds:g} seconds. "
            "Send it faster, or raise FOURTAP_TIMEOUT_SECONDS."
        ) from None
    except ClientDisconnect:
        raise ClientGoneError from None
    if form and received:
        form.finish()
    return Upload(image.getvalue(), form.fields if form else [])


def _check_size(nbytes: int, settings: Settings) -> None:
    if nbytes > settings.max_upload_bytes:
        raise UploadTooLargeError(
            f"The upload is over the limit of {settings.max_upload_bytes:,} bytes. "
            "Send a smaller file, or raise FOURTAP_MAX_UPLOAD_BYTES."
        )
