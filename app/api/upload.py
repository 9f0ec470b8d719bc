"""Reads a request's image, within the limits on bytes, memory and time."""

from collections.abc import Callable, Iterator
from contextlib import aclosing, closing, contextmanager
from functools import partial
from typing import NamedTuple

from fastapi import Request
from python_multipart.multipart import parse_options_header
from starlette.requests import ClientDisconnect

from app.api.form import Form
from app.api.service import Service
from app.api.spool import Spool
from app.errors import (
    ClientGoneError,
    DeadlineError,
    OutOfMemoryError,
    SourceFailedError,
    UploadTimeoutError,
    UploadTooLargeError,
)
from app.imaging.readers.base import Data
from app.links.source import Pieces
from app.scheduling.ticket import Ticket
from app.settings import Settings


class Upload(NamedTuple):
    image: Data
    fields: list[tuple[str, str]]


Fetch = Callable[[Callable[[int], None]], Pieces]
"""Starts a fetch. Its argument is called with the file's length, if that is known."""


async def read_upload(request: Request, ticket: Ticket, service: Service) -> Upload:
    declared = int(request.headers.get("content-length", 0))
    _expect(declared, ticket, service.settings)
    with _spooling() as image:
        form, content_type = None, request.headers.get("content-type", "")
        if content_type.partition(";")[0].strip().lower() == "multipart/form-data":
            form = Form(parse_options_header(content_type)[1].get(b"boundary"), image)
        if await _receive(request.stream(), declared, form or image, ticket, service) and form:
            form.finish()
        return Upload(image.finish(), form.fields if form else [])


async def read_original(fetch: Fetch, ticket: Ticket, service: Service) -> Data:
    """Fetch a link's image, within the same limits as an upload."""
    expect = partial(_expect, ticket=ticket, settings=service.settings)
    try:
        with _spooling() as image:
            async with aclosing(fetch(expect)) as pieces:
                await _receive(pieces, 0, image, ticket, service)
            return image.finish()
    except UploadTimeoutError:
        limit = "a full server" if ticket.is_evicted else "FOURTAP_TIMEOUT_SECONDS"
        raise SourceFailedError(f"it was too slow for {limit}") from None


@contextmanager
def _spooling() -> Iterator[Spool]:
    try:
        with closing(Spool()) as image:
            yield image
    except (MemoryError, OSError):
        raise OutOfMemoryError("The server has no room for the upload. Try again.") from None


async def _receive(
    pieces: Pieces, declared: int, sink: Form | Spool, ticket: Ticket, service: Service
) -> int:
    """Write the pieces to the sink, and return the number of bytes."""
    received, settings, sender = 0, service.settings, ticket.sender
    try:
        async with ticket.time_limit(settings.timeout_seconds):
            sender.start_waiting()
            async for piece in pieces:
                sender.stop_waiting(len(piece))
                received += len(piece)
                _check_size(received, settings)
                if piece and received == len(piece):
                    await service.scheduler.upload_gate.enter(ticket)
                await ticket.memory.grow_to(received)
                sink.write(piece)
                if piece and received != declared:
                    await service.scheduler.yield_between_chunks()
                sender.start_waiting()
    except TimeoutError:
        if ticket.is_evicted:
            raise UploadTimeoutError(
                "The upload was silent or very slow while the server was full, and lost its queue "
                "slot. Send it without pauses."
            ) from None
        # The client is not at fault if the server kept it waiting, at the end or for most of the
        # time.
        if ticket.memory.held < received or sender.seconds_waited < settings.timeout_seconds / 2:
            raise DeadlineError("No memory came free for the upload in time. Try again.") from None
        raise UploadTimeoutError(
            f"The upload was not complete after {settings.timeout_seconds:g} seconds. "
            "Send it faster, or raise FOURTAP_TIMEOUT_SECONDS."
        ) from None
    except ClientDisconnect:
        raise ClientGoneError from None
    finally:
        sender.stop_waiting()
    return received


def _expect(nbytes: int, ticket: Ticket, settings: Settings) -> None:
    """Record a declared length, or refuse it if it is over a limit."""
    _check_size(nbytes, settings)
    ticket.memory.check(nbytes)
    ticket.sender.declared_bytes = max(ticket.sender.declared_bytes, nbytes)


def _check_size(nbytes: int, settings: Settings) -> None:
    if nbytes > settings.max_upload_bytes:
        raise UploadTooLargeError(
            f"The upload is over the limit of {settings.max_upload_bytes:,} bytes. "
            "Send a smaller file, or raise FOURTAP_MAX_UPLOAD_BYTES."
        )
