"""Takes one image request through admission, upload and processing to its response."""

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

from app.api.bodies import ResponseStart, produce_body
from app.api.exchange import Exchange
from app.api.metrics import fallback_reason
from app.api.service import Service
from app.api.upload import Fetch, read_original, read_upload
from app.errors import ClientGoneError
from app.helpers.runner import Runner
from app.imaging.job import Job
from app.imaging.loading.input_file import InputFile
from app.imaging.loading.input_image import InputImage
from app.imaging.options import Options
from app.imaging.planning import memory
from app.imaging.planning.output_format import accepted
from app.imaging.readers.base import Data
from app.parameters import Pairs, ParameterTable, query_pairs
from app.presets import read_options, resolve_values
from app.scheduling.scheduler import Scheduler
from kernels.dispatch.dispatcher import Dispatcher
from kernels.dispatch.timings import STAGES

T = TypeVar("T")

ZIP = "application/zip"
# In a file this short, an ordinary header takes less time to read than to hand to a thread.
_MAX_BYTES_PROBED_HERE = 128 << 10


# Callers repeat a few queries, and reading one costs as much as resizing a small picture.
_values_of, _options_of = lru_cache(64)(resolve_values), lru_cache(64)(read_options)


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
        self,
        request: Request,
        parameters: ParameterTable,
        query: Pairs | None = None,
        is_link: bool = False,
    ) -> None:
        self._request = request
        self._parameters = parameters
        self._service: Service = request.app.state.service
        self._exchange: Exchange = request.state.exchange
        self._query = tuple(query_of(request) if query is None else query)
        settings = self._service.settings
        self._layers = settings.link_layers if is_link else settings.upload_layers
        # A bad query is refused before the upload.
        _values_of(self._query, parameters, self._layers)
        self._scheduler: Scheduler = self._service.scheduler
        self._ticket = self._scheduler.admit(is_link)
        self._exchange.cleanup.callback(self._scheduler.close, self._ticket)

    def options(self, fields: Pairs = ()) -> Options:
        options = _options_of((*self._query, *fields), self._parameters, self._layers)
        if options.format != "auto":
            return options
        accept = ",".join(self._request.headers.getlist("accept"))
        return replace(options, accepted=accepted(accept, self._service.settings.auto_formats))

    async def describe(self) -> Info:
        file, fields = await self._upload()
        page = _values_of((*self._query, *fields), self._parameters, self._layers).get("page", 1)
        info = await self._probe(file, partial(_describe, file, page, self._ticket.runner))
        self._scheduler.slots.release(self._ticket)
        return info

    async def resize(self, as_archive: bool) -> Response:
        file, fields = await self._upload()
        return await self.respond(file, self.options(fields), as_archive)

    async def fetch(self, fetch: Fetch) -> Data:
        with self._exchange.stopwatch.stage("upload"):
            data = await self._supervise(read_original(fetch, self._ticket, self._service))
        self._ticket.is_fetching = False
        self._scheduler.slots.take(self._ticket)  # It may have been displaced meanwhile.
        return data

    async def _upload(self) -> tuple[InputFile, Pairs]:
        with self._exchange.stopwatch.stage("upload"):
            upload = await read_upload(self._request, self._ticket, self._service)
        return self.accept(upload.image), upload.fields

    def accept(self, data: Data) -> InputFile:
        """This comes before the options are read, as a missing image matters more than a size."""
        file = self._service.pipeline.identify(data)
        self._exchange.facts["upload_bytes"] = len(data)
        self._ticket.start_clock(self._service.settings.timeout_seconds)
        return file

    async def _probe(self, file: InputFile, read_header: Callable[[], T]) -> T:
        """Read a header on the event loop, on a thread or in a helper, as the file requires."""
        if len(file.data) <= _MAX_BYTES_PROBED_HERE and file.in_process_opener():
            return read_header()
        return await self._supervise(self._probe_on_thread(file, read_header))

    async def _probe_on_thread(self, file: InputFile, read_header: Callable[[], T]) -> T:
        def read_if_safe() -> list[T]:
            return [read_header()] if file.in_process_opener() else []

        is_unchecked = len(file.data) > _MAX_BYTES_PROBED_HERE
        if is_unchecked and (
            found := await self._scheduler.read_header(self._ticket, read_if_safe)
        ):
            return found[0]
        return await self._scheduler.read_header(
            self._ticket, read_header, memory.header_bytes(file)
        )

    async def respond(
        self, file: InputFile, options: Options, as_archive: bool = False
    ) -> Response:
        ticket, stopwatch, pipeline = self._ticket, self._exchange.stopwatch, self._service.pipeline
        with stopwatch.stage("probe"):
            spec = await self._probe(file, partial(pipeline.prepare, file, options, ticket.runner))
        job = pipeline.job(spec, ticket.runner, stopwatch)
        self._exchange.cleanup.callback(self._note_fallback, job.dispatcher)
        # HTTP/1.0 has no chunks, and without them a response that is cut short looks whole.
        may_stream = self._request.scope["http_version"] != "1.0" and self._request.method != "HEAD"
        produce = partial(produce_body, job, perf_counter(), as_archive, may_stream)
        pieces = None
        if (
            spec.is_tiny
            and not pipeline.backends.always_uses_gpu
            and ticket.memory.could_grow_by(spec.peak_bytes)
        ):
            (start,) = cast(Iterator[ResponseStart], produce())
            self._scheduler.slots.release(ticket)
        else:
            start, pieces = await self._supervise(self._start_on_worker(job, produce))
        media_type, headers = ZIP if as_archive else spec.format.media_type, self._report(job)
        if options.format == "auto":
            headers["Vary"] = "Accept"
        if pieces:
            return StreamingResponse(self._stream(pieces), 200, headers, media_type)
        return Response(start.body, 200, headers, media_type)

    async def _start_on_worker(
        self, job: Job, produce: Callable[[], Iterator[ResponseStart | bytes]]
    ) -> tuple[ResponseStart, AsyncIterator[bytes] | None]:
        """Return the start of the response, and the pieces of its body if that is streamed."""
        ticket, spec = self._ticket, job.spec
        upload_bytes = len(spec.input.file.data)
        await self._scheduler.reserve(ticket, upload_bytes, spec.peak_bytes, spec.needs_helper)
        items = self._scheduler.work(ticket, produce, spec.is_small, spec.needs_helper)
        start = cast(ResponseStart, await anext(items))
        if start.body is None:
            return start, cast(AsyncIterator[bytes], items)
        await anext(items, None)  # This frees the queue slot before the client can ask again.
        ticket.memory.shrink_to(len(start.body))
        return start, None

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
        """Await a coroutine, but give up when the client leaves or the deadline passes."""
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
            # A refusal's traceback holds this frame, and that cycle would keep the upload alive.
            work = done = None  # type: ignore[assignment]

    async def _client_leaves(self) -> None:
        while (await self._request.receive())["type"] != "http.disconnect":
            pass

    def _report(self, job: Job) -> dict[str, str]:
        """Record the outcome for the log and the metrics, and return it as response headers."""
        spec, dispatcher = job.spec, job.dispatcher
        width, height = spec.layouts[0].size
        stages = self._exchange.stopwatch.seconds().items()
        headers = {
            "X-Image-Width": str(width),
            "X-Image-Height": str(height),
            "X-Backend": dispatcher.backend,
            "Server-Timing": ", ".join(f"{name};dur={time * 1000:.2f}" for name, time in stages),
        }
        self._exchange.facts.update(
            input="{} {}x{}".format(spec.header.format, *spec.header.size),
            output=f"{spec.options.format} {width}x{height}",
            backend=dispatcher.backend,
        )
        if on_gpu := ",".join(stage for stage in STAGES if stage in dispatcher.gpu_stages):
            headers["X-Gpu-Stages"] = self._exchange.facts["gpu_stages"] = on_gpu
        if dispatcher.failure:
            headers["X-Backend-Fallback"] = fallback_reason(dispatcher.failure)
        return headers

    def _note_fallback(self, dispatcher: Dispatcher) -> None:
        """Record what the GPU left to the CPU. This runs last, as a GPU may fail mid-stream."""
        for reason in dispatcher.skipped:
            self._exchange.facts["gpu_skipped"] = reason
            self._service.metrics.record_skip(reason)
        if dispatcher.failure:
            self._exchange.facts["fallback"] = fallback_reason(dispatcher.failure)
            self._service.metrics.record_fallback(dispatcher.failure)


def _describe(file: InputFile, page: int, runner: Runner) -> Info:
    header = InputImage.open(file, runner, frames=True, page=page).header
    width, height = header.size
    return Info(
        width=width,
        height=height,
        format=header.format,
        has_alpha=header.has_alpha,
        frames=header.frames,
    )
