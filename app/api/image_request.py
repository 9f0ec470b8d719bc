"""Takes one image request through scheduler, upload and work, to its response."""

import asyncio
import math
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from time import monotonic, perf_counter
from typing import Any, TypeVar, cast

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from app.api.bodies import Head, Work
from app.api.exchange import Exchange
from app.api.metrics import fallback_reason
from app.api.service import Service
from app.api.upload import Fetch, Upload, read_original, read_upload
from app.errors import ClientGoneError
from app.helpers.runner import Runner
from app.imaging import memory
from app.imaging.options import Options
from app.imaging.original import Original
from app.imaging.output_format import accepted
from app.imaging.plain import is_plain_file
from app.imaging.readers.sniff import check_format
from app.imaging.readers.source import Data
from app.imaging.steps import Job
from app.parameters import (
    Pairs,
    Table,
    query_pairs,
    read_options,
    read_values,
)
from app.scheduling.scheduler import Scheduler
from kernels.routing import STAGES
from kernels.run import Run

T = TypeVar("T")

ZIP = "application/zip"
# A plain header this short takes less time to read than to hand to a thread.
_MOST_BYTES_PROBED_HERE = 128 << 10


# Callers repeat a few queries, and reading one costs as much as resizing a small picture.
_values_of, _options_of = lru_cache(64)(read_values), lru_cache(64)(read_options)


class Info(BaseModel):
    width: int
    height: int
    format: str
    has_alpha: bool
    frames: int


def query_of(request: Request) -> Pairs:
    return query_pairs(request.scope["query_string"].decode(errors="replace"))


class ImageRequest:
    def __init__(
        self, request: Request, parameters: Table, query: Pairs | None = None, is_link: bool = False
    ) -> None:
        self._request = request
        self._parameters = parameters
        self._service: Service = request.app.state.service
        self._exchange: Exchange = request.state.exchange
        self._query = tuple(query_of(request) if query is None else query)
        _values_of(self._query, parameters)  # a bad query is refused before the upload
        self._scheduler: Scheduler = self._service.scheduler
        self._ticket = self._scheduler.admit(is_link)
        self._exchange.cleanup.callback(self._scheduler.close, self._ticket)

    def options(self, fields: Pairs = ()) -> Options:
        options = _options_of((*self._query, *fields), self._parameters)
        if options.format != "auto":
            return options
        accept = ",".join(self._request.headers.getlist("accept"))
        return replace(options, accepted=accepted(accept, self._service.settings.auto_formats))

    async def describe(self) -> Info:
        image, fields = await self._upload()
        page = _values_of((*self._query, *fields), self._parameters).get("page", 1)
        answer = await self._probe(image, partial(_describe, image, page, self._ticket.runner))
        self._scheduler.slots.release(self._ticket)
        return answer

    async def resize(self, archive: bool) -> Response:
        image, fields = await self._upload()
        return await self.respond(image, self.options(fields), archive)

    async def fetch(self, fetch: Fetch) -> Data:
        with self._exchange.stopwatch.stage("upload"):
            image = await self._supervise(read_original(fetch, self._ticket, self._service))
        self._ticket.is_fetching = False
        self._scheduler.slots.take(self._ticket)  # It may have been displaced meanwhile.
        self._note_arrival(image)
        return image

    async def _upload(self) -> Upload:
        with self._exchange.stopwatch.stage("upload"):
            upload = await read_upload(self._request, self._ticket, self._service)
        self._note_arrival(upload.image)  # a missing image matters more than a missing size
        return upload

    def _note_arrival(self, image: Data) -> None:
        check_format(image, self._service.settings.input_formats)
        self._exchange.facts["upload_bytes"] = len(image)
        self._ticket.start_clock(self._service.settings.timeout_seconds)

    async def _probe(self, data: Data, read: Callable[[bool], T]) -> T:
        """`read` is told whether the file is plain."""
        is_short = len(data) <= _MOST_BYTES_PROBED_HERE
        if is_short and is_plain_file(data):
            return read(True)
        return await self._supervise(self._probe_elsewhere(data, read, may_be_plain=not is_short))

    async def _probe_elsewhere(
        self, data: Data, read: Callable[[bool], T], may_be_plain: bool
    ) -> T:
        def if_plain() -> list[T]:
            return [read(True)] if is_plain_file(data) else []

        if may_be_plain and (found := await self._scheduler.read_header(self._ticket, if_plain)):
            return found[0]
        return await self._scheduler.read_header(
            self._ticket, partial(read, False), memory.header_bytes(data)
        )

    async def respond(self, image: Data, options: Options, archive: bool = False) -> Response:
        ticket, stopwatch, pipeline = self._ticket, self._exchange.stopwatch, self._service.pipeline
        with stopwatch.stage("probe"):
            task = await self._probe(
                image, partial(pipeline.prepare, image, options, ticket.runner)
            )
        job = pipeline.job(task, ticket.runner, stopwatch)
        self._exchange.cleanup.callback(self._note_fallback, job.run)
        # HTTP/1.0 has no chunks, and without them a response that is cut short looks whole.
        may_stream = self._request.scope["http_version"] != "1.0" and self._request.method != "HEAD"
        work = Work(job, perf_counter(), archive, may_stream)
        pieces = None
        if (
            task.is_tiny
            and not pipeline.resizer.gpu
            and ticket.memory.could_grow_by(task.peak_bytes)
        ):
            (head,) = cast(Iterator[Head], work())
            self._scheduler.slots.release(ticket)
        else:
            head, pieces = await self._supervise(self._start(work))
        media_type, headers = ZIP if archive else task.format.media_type, self._report(job)
        if options.format == "auto":
            headers["Vary"] = "Accept"
        if pieces:
            return StreamingResponse(self._stream(pieces), 200, headers, media_type)
        return Response(head.body, 200, headers, media_type)

    async def _start(self, work: Work) -> tuple[Head, AsyncIterator[bytes] | None]:
        """On a worker. Gives the pieces that follow the head, if it has no body."""
        ticket, task = self._ticket, work.job.task
        await self._scheduler.reserve(
            ticket, len(task.original.data), task.peak_bytes, task.needs_helper
        )
        items = self._scheduler.work(ticket, work, task.is_small, task.needs_helper)
        head = cast(Head, await anext(items))
        if head.body is None:
            return head, cast(AsyncIterator[bytes], items)
        await anext(items, None)  # the worker's place is free before the client can ask again
        ticket.memory.shrink_to(len(head.body))
        return head, None

    async def _stream(self, pieces: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        while True:
            # Pieces that are ready arrive without waiting, so a slow reader cannot cause this.
            try:
                async with asyncio.timeout(self._ticket.deadline - monotonic()):
                    piece = await anext(pieces, None)
            except TimeoutError:
                raise self._ticket.timeout_error() from None
            if piece is None:
                return
            yield piece

    async def _supervise(self, coroutine: Coroutine[Any, Any, T]) -> T:
        """Gives up when the client leaves or the deadline passes."""
        work = asyncio.create_task(coroutine)
        departure = asyncio.create_task(self._client_leaves())
        left = self._ticket.deadline - monotonic()
        try:
            done, _ = await asyncio.wait(
                (work, departure),
                timeout=None if left == math.inf else left,
                return_when=asyncio.FIRST_COMPLETED,
            )
            if work not in done:
                raise ClientGoneError if done else self._ticket.timeout_error()
            return work.result()
        finally:
            work.cancel()
            departure.cancel()
            # A refusal's traceback holds this frame: break the cycle, or the upload would linger.
            work = done = None  # type: ignore[assignment]

    async def _client_leaves(self) -> None:
        while (await self._request.receive())["type"] != "http.disconnect":
            pass

    def _report(self, job: Job) -> dict[str, str]:
        """Notes the outcome for the log and the metrics, and gives it as headers."""
        task, run = job.task, job.run
        width, height = task.layouts[0].size
        stages = self._exchange.stopwatch.seconds().items()
        headers = {
            "X-Image-Width": str(width),
            "X-Image-Height": str(height),
            "X-Backend": run.backend,
            "Server-Timing": ", ".join(f"{name};dur={time * 1000:.2f}" for name, time in stages),
        }
        self._exchange.facts.update(
            input="{} {}x{}".format(task.header.format, *task.header.size),
            output=f"{task.options.format} {width}x{height}",
            backend=run.backend,
        )
        if on_gpu := ",".join(stage for stage in STAGES if stage in run.gpu_stages):
            headers["X-Gpu-Stages"] = self._exchange.facts["gpu_stages"] = on_gpu
        if run.failure:
            headers["X-Backend-Fallback"] = fallback_reason(run.failure)
        return headers

    def _note_fallback(self, run: Run) -> None:
        """At the end, as the GPU may fail after the head is sent."""
        for reason in run.skipped:
            self._exchange.facts["gpu_skipped"] = reason
            self._service.metrics.record_skip(reason)
        if run.failure:
            self._exchange.facts["fallback"] = fallback_reason(run.failure)
            self._service.metrics.record_fallback(run.failure)


def _describe(image: Data, page: int, runner: Runner, is_plain: bool) -> Info:
    source = Original.open(image, is_plain, runner, frames=True, page=page).header
    width, height = source.size
    return Info(
        width=width,
        height=height,
        format=source.format,
        has_alpha=source.has_alpha,
        frames=source.frames,
    )
