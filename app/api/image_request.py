"""Takes one image request through admission, upload and processing to its response."""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from time import perf_counter
from typing import Any, TypeVar

from fastapi import Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from app.api.bodies import produce_body
from app.api.exchange import Exchange
from app.api.metrics import fallback_reason
from app.api.outbox import Outbox
from app.api.service import Service
from app.api.upload import Fetch, read_original, read_upload
from app.errors import ClientGoneError
from app.helpers.runner import Runner
from app.imaging.job import Job
from app.imaging.loading import costs
from app.imaging.loading.input_file import InputFile
from app.imaging.loading.input_image import InputImage
from app.imaging.options import Options
from app.imaging.planning.limits import check_input
from app.imaging.planning.output_format import accepted
from app.imaging.planning.spec import JobSpec
from app.imaging.readers.base import Data
from app.imaging.readers.support.signatures import GZIP
from app.parameters import ONE_SIZE, Pairs, ParameterTable, query_pairs
from app.presets import read_options, resolve_values
from app.scheduling.scheduler import Scheduler
from app.scheduling.ticket import Cost, Phase
from kernels.dispatch.dispatcher import Dispatcher
from kernels.dispatch.routing import STAGES

T = TypeVar("T")

ZIP = "application/zip"
_NO_SCRIPTS = (
    "default-src 'none'; img-src data:; font-src data:; style-src 'unsafe-inline'; sandbox"
)
# In a file this short, an ordinary header takes less time to read than to hand to a thread.
_MAX_BYTES_PROBED_HERE = 128 << 10
# The header of a file this short may be read before those of longer files that came earlier.
_MAX_SMALL_FILE_BYTES = 1 << 20


# Callers repeat a few queries, and reading one costs as much as resizing a small picture.
values_of, options_of = lru_cache(64)(resolve_values), lru_cache(64)(read_options)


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
        parameters: ParameterTable = ONE_SIZE,
        query: Pairs | None = None,
        is_link: bool = False,
    ) -> None:
        """`parameters` and `query` describe an upload. A link has parsed its own already."""
        self._request = request
        self._parameters = parameters
        self._service: Service = request.app.state.service
        self._exchange: Exchange = request.state.exchange
        self._query = () if is_link else tuple(query_of(request) if query is None else query)
        self._layers = self._service.settings.upload_layers
        # A bad query is refused before the upload.
        values_of(self._query, parameters, self._layers)
        self._scheduler: Scheduler = self._service.scheduler
        self._ticket = self._scheduler.admit(is_link)
        self._tasks: set[asyncio.Task[Any]] = set()
        self._exchange.cleanup.callback(self._close)

    def negotiated(self, options: Options) -> Options:
        if options.format != "auto":
            return options
        accept = ",".join(self._request.headers.getlist("accept"))
        return replace(options, accepted=accepted(accept, self._service.settings.auto_formats))

    async def describe(self) -> Info:
        file, fields = await self._upload()
        page = values_of((*self._query, *fields), self._parameters, self._layers).get("page", 1)
        info = await self._probe(file, partial(_describe, file, page, self._ticket.runner))
        self._scheduler.move(self._ticket, Phase.SENDING)
        return info

    async def resize(self, as_archive: bool) -> Response:
        file, fields = await self._upload()
        options = options_of((*self._query, *fields), self._parameters, self._layers)
        return await self.respond(file, self.negotiated(options), as_archive)

    async def fetch(self, fetch: Fetch) -> Data:
        with self._exchange.stopwatch.stage("upload"):
            return await self._supervise(read_original(fetch, self._ticket, self._service))

    async def _upload(self) -> tuple[InputFile, Pairs]:
        with self._exchange.stopwatch.stage("upload"):
            upload = await read_upload(self._request, self._ticket, self._service)
        return self.accept(upload.image), upload.fields

    def accept(self, data: Data) -> InputFile:
        """This comes before the options are read, as a missing image matters more than a size."""
        file = self._service.pipeline.identify(data)
        self._exchange.facts["upload_bytes"] = len(data)
        self._scheduler.move(self._ticket, Phase.PROBING)
        return file

    async def _probe(self, file: InputFile, read_header: Callable[[], T]) -> T:
        """Read a header on the event loop, on a thread or in a helper, as the file requires."""
        if len(file.data) <= _MAX_BYTES_PROBED_HERE and file.in_process_opener():
            return read_header()
        return await self._supervise(self._probe_on_thread(file, read_header))

    async def _probe_on_thread(self, file: InputFile, read_header: Callable[[], T]) -> T:
        def read_if_safe() -> list[T]:
            return [read_header()] if file.in_process_opener() else []

        run = partial(self._scheduler.run, self._ticket)
        is_small = len(file.data) <= _MAX_SMALL_FILE_BYTES
        is_unchecked = len(file.data) > _MAX_BYTES_PROBED_HERE
        if is_unchecked and (found := await run(read_if_safe, Cost(is_small=is_small))):
            return found[0]
        return await run(read_header, Cost(costs.header_bytes(file), True, is_small))

    async def respond(
        self, file: InputFile, options: Options, as_archive: bool = False
    ) -> Response:
        ticket, stopwatch, pipeline = self._ticket, self._exchange.stopwatch, self._service.pipeline
        with stopwatch.stage("probe"):
            spec = await self._probe(file, partial(pipeline.prepare, file, options, ticket.runner))
        self._scheduler.move(ticket, Phase.WAITING)
        job = pipeline.job(spec, ticket.runner, stopwatch)
        self._exchange.cleanup.callback(self._note_gpu_use, job.dispatcher)
        # HTTP/1.0 has no chunks, and without them a response that is cut short looks whole.
        may_stream = self._request.scope["http_version"] != "1.0" and self._request.method != "HEAD"
        produce = partial(produce_body, job, perf_counter(), as_archive, may_stream)
        body: bytes | AsyncIterator[bytes] | None
        if (
            spec.is_tiny
            and not pipeline.backends.always_uses_gpu
            and ticket.memory.could_grow_by(spec.peak_bytes)
        ):
            (body,) = produce()
            self._scheduler.move(ticket, Phase.SENDING)
        else:
            job.reserve = partial(self._reserve_for, asyncio.get_running_loop())
            body = await self._produce_on_worker(produce, _cost_of(spec))
        media_type, headers = ZIP if as_archive else job.spec.format.media_type, self._report(job)
        if options.format == "auto":
            headers["Vary"] = "Accept"
        if isinstance(body, AsyncIterator):
            return StreamingResponse(body, 200, headers, media_type)
        return Response(body, 200, headers, media_type)

    async def respond_unchanged(self, file: InputFile, options: Options) -> Response:
        """Return a file as it is, once its header has shown that it is an image."""
        with self._exchange.stopwatch.stage("probe"):
            info = await self._probe(file, partial(_describe, file, 1, self._ticket.runner))
        if options.max_input_pixels:
            check_input(info.width, info.height, 1, options.max_input_pixels)
        self._ticket.kept_bytes = len(file.data)
        self._scheduler.move(self._ticket, Phase.SENDING)
        headers = {"X-Image-Width": str(info.width), "X-Image-Height": str(info.height)}
        headers["Content-Security-Policy"] = _NO_SCRIPTS
        if file.data[: len(GZIP)] == GZIP:
            headers["Content-Encoding"] = "gzip"
        if options.format == "auto":
            headers["Vary"] = "Accept"
        return Response(memoryview(file.data), 200, headers, file.format.media_type)

    async def _produce_on_worker(
        self, produce: Callable[[], Iterator[bytes | None]], cost: Cost
    ) -> bytes | AsyncIterator[bytes]:
        outbox = Outbox(self._ticket)
        work = self._start(self._scheduler.run(self._ticket, partial(outbox.fill, produce), cost))
        try:
            await self._wait_for_one(work, outbox.stream_starts)
            if outbox.stream_starts.done():
                return outbox.stream(work)
            work.result()
            return outbox.whole_body()
        finally:
            # A refusal's traceback holds this frame, and that cycle would hold the upload.
            del work

    def _reserve_for(self, loop: asyncio.AbstractEventLoop, spec: JobSpec) -> None:
        """This runs on a worker thread, when a job has been planned again."""
        raising = self._scheduler.raise_cost(self._ticket, _cost_of(spec))
        asyncio.run_coroutine_threadsafe(raising, loop).result()

    async def _supervise(self, coroutine: Coroutine[Any, Any, T]) -> T:
        """Await a coroutine, but give up when the client leaves."""
        work = self._start(coroutine)
        try:
            await self._wait_for_one(work)
            return work.result()
        finally:
            del work  # This breaks the same cycle as in `_produce_on_worker`.

    def _start(self, coroutine: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Start a task that is cancelled, at the latest, just before the ticket is closed."""
        task = asyncio.create_task(coroutine)
        self._tasks.add(task)
        task.add_done_callback(self._forget)
        return task

    def _forget(self, task: asyncio.Task[Any]) -> None:
        """A finished task may hold the upload, which must not live while the response is sent."""
        self._tasks.discard(task)
        if not task.cancelled():
            task.exception()  # asyncio would log an error that came after the client had left.

    def _close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._scheduler.close(self._ticket)

    async def _wait_for_one(self, *futures: asyncio.Future[Any]) -> None:
        departure = asyncio.create_task(self._client_leaves())
        await asyncio.wait((*futures, departure), return_when=asyncio.FIRST_COMPLETED)
        departure.cancel()
        if not any(future.done() for future in futures):
            raise ClientGoneError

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
        if reason := dispatcher.skip_reason:
            headers["X-Gpu-Skipped"] = reason
        if dispatcher.failure:
            headers["X-Backend-Fallback"] = fallback_reason(dispatcher.failure)
        return headers

    def _note_gpu_use(self, dispatcher: Dispatcher) -> None:
        """Record what the GPU did and left. This runs last, as a GPU may fail mid-stream."""
        self._service.metrics.record_gpu_stages(tuple(dispatcher.gpu_stages))
        if reason := dispatcher.skip_reason:
            self._exchange.facts["gpu_skipped"] = reason
            self._service.metrics.record_skips(reason, len(dispatcher.skipped))
        if dispatcher.failure:
            self._exchange.facts["fallback"] = fallback_reason(dispatcher.failure)
            self._service.metrics.record_fallback(dispatcher.failure)


def _cost_of(spec: JobSpec) -> Cost:
    return Cost(spec.peak_bytes, spec.needs_helper, spec.is_small)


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
