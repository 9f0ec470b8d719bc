"""Checks at start-up that each GPU stage equals the CPU, and times both."""

import struct
from collections.abc import Callable, Iterator
from functools import cache, partial
from time import perf_counter, thread_time

import numpy as np
import simplejpeg

from kernels.device.queue import Queue, download
from kernels.dispatch.routing import CLEAR_LEAD, Costs, Measurement, StageReport, Step
from kernels.errors import DeviceError, DeviceLostError, WrongPixelsError
from kernels.jpeg import markers, native
from kernels.jpeg.decode import UnsettledError, decode
from kernels.jpeg.scan import Scan, Window, read_scan
from kernels.png.encode import DeviceRaster
from kernels.png.huffman import Code
from kernels.png.write import HostRaster, Raster, compress
from kernels.resample.axis import Axis
from kernels.resample.backend import Backend
from kernels.resample.plan import build_plan
from kernels.resample.resize import round_trip
from kernels.samples import Pixels

_SIZES = (320, 240), (1600, 1200), (4000, 3000)
_ROUNDS = 3
_SMALL_BAND_BYTES = 4 << 10

Timings = dict[str, list[Measurement]]
Runners = tuple[float, Callable[[], object], Callable[[], object]]
"""The amount of work, and the GPU's and the CPU's way to do it."""


def try_stages(queue: Queue, cpu: Backend, choice: str) -> dict[str, StageReport]:
    """Check and time the stages other than resampling. Raise DeviceError if the GPU is unusable."""
    resizing = partial(_resizing, queue, cpu)
    reports = {"resize": StageReport(measurements={"triangle": _timed(resizing)})}
    if choice != "resize":
        reports = {"decode": _judged(_try_decoding, queue), **reports}
        reports["encode"] = _judged(_try_encoding, queue)
    _photograph.cache_clear()
    _file.cache_clear()
    return reports


def photograph(width: int, height: int) -> Pixels:
    """Return waves under grain, which the codecs treat much as they do a real photograph."""
    y, x = np.ogrid[:height, :width]
    waves = [
        np.int16(50 * np.sin(x / period)) + np.int16(50 * np.cos(y / period))
        for period in (7, 31, 90)
    ]
    grain = np.random.default_rng(0).integers(120, 136, (height, width, 3), np.int16)
    return np.asarray(np.dstack(waves) + grain, np.uint8)


@cache
def _photograph(width: int, height: int) -> Pixels:
    """Only whole rows repeat. The PNG writer would find nearer repeats, and stay on the host."""
    strip = photograph(width, min(height, 600))
    return np.tile(strip, (height // len(strip), 1, 1))


@cache
def _file(width: int, height: int) -> bytes:
    return bytes(simplejpeg.encode_jpeg(_photograph(width, height), 90, "RGB", "420"))


def _judged(trial: Callable[[Queue], Timings], queue: Queue) -> StageReport:
    if native.EXTENSION is None:
        return StageReport("needs the C extensions")
    try:
        return StageReport(measurements=trial(queue))
    except (WrongPixelsError, UnsettledError) as error:
        return StageReport(str(error) or "cannot decode an ordinary file", is_wrong=True)
    except DeviceLostError:
        raise
    except DeviceError as error:
        return StageReport(f"failed: {error}", has_failed=True)


def _try_decoding(queue: Queue) -> Timings:
    for label, file in _jpegs():
        for shrink in (1, 2, 4, 8):
            _check_decoding(queue, file, shrink, label)
    kinds = {shrink: Step.decoding(_scan(file), shrink).kind for shrink in (8, 4, 2, 1)}
    return {kind: _timed(partial(_decoding, queue, shrink)) for shrink, kind in kinds.items()}


def _check_decoding(queue: Queue, file: bytes, shrink: int, label: str) -> None:
    scan = _scan(file)
    window = Window(shrink, 3, 5, scan.width - 1, scan.height)
    image, expected = decode(queue, scan, window), native.decode(scan, window)
    if (
        image is None
        or expected is None
        or not np.array_equal(download(queue, [image])[0], expected)
    ):
        raise WrongPixelsError(f"differs from the CPU for {label} at 1/{shrink}")


def _decoding(queue: Queue, shrink: int, pixels: Pixels) -> Runners:
    file = _file(*pixels.shape[1::-1])
    # A data race shows only with many threads.
    _check_decoding(queue, file, shrink, "a larger file")
    scan = _scan(file)
    window, work = Window.whole(scan, shrink), Step.decoding(scan, shrink).work
    return work, partial(decode, queue, scan, window), partial(native.decode, scan, window)


def _jpegs() -> Iterator[tuple[str, bytes]]:
    pixels = photograph(139, 75)
    for sampling in ("Gray", "444", "422", "420", "440"):
        yield sampling, bytes(simplejpeg.encode_jpeg(pixels, 95, "RGB", sampling))
    product = np.full((400, 1600, 3), 255, np.uint8)
    product[300:375, 700:839] = pixels
    yield "a product on white", bytes(simplejpeg.encode_jpeg(product, 90, "RGB", "420"))
    # This file has one strip twice, with a restart marker between the two.
    strip = bytes(simplejpeg.encode_jpeg(pixels[:16], 95, "RGB", "420"))
    scan, start = _scan(strip), markers.header(strip)[-1].start
    head = strip[:start].replace(struct.pack(">BH", 8, 16), struct.pack(">BH", 8, 29), 1)
    interval = struct.pack(">BBHH", 0xFF, markers.RESTART_INTERVAL, 4, scan.mcus)
    yield "restarts", b"".join((head, interval, strip[start:-2], b"\xff\xd0", scan.data))


def _scan(file: bytes) -> Scan:
    scan = read_scan(file, markers.header(file))
    assert scan
    return scan


def _resizing(queue: Queue, cpu: Backend, pixels: Pixels) -> Runners:
    height, width, channels = pixels.shape
    plan = build_plan(
        Axis.whole(width, width * 2 // 5), Axis.whole(height, height * 2 // 5), channels
    )
    return plan.work, partial(round_trip, queue, pixels, [plan]), partial(cpu.run, pixels, [plan])


def _try_encoding(queue: Queue) -> Timings:
    pixels = photograph(139, 75)
    pixels[10:13] = pixels[-13:-10] = 0  # In these rows the filters tie.
    for channels in (1, 2, 3, 4):
        image = np.dstack([pixels, pixels[::-1]])[:, :, :channels].copy()
        # Packing directly leaves the writer no choice. Small bands test the joins between them.
        code = Code(image.ravel())
        rasters = DeviceRaster(queue, image, band_bytes=_SMALL_BAND_BYTES), HostRaster(image)
        _compare_streams(image, *(b"".join(code.stream(r.packers(code.table))) for r in rasters))
    return {"photograph": _timed(partial(_encoding, queue))}


def _encoding(queue: Queue, pixels: Pixels) -> Runners:
    def stream(raster: Raster) -> bytes:
        return b"".join(compress(raster))

    packings: list[bool] = []
    on_gpu = partial(stream, DeviceRaster(queue, pixels, lambda: packings.append(True)))
    on_cpu = partial(stream, HostRaster(pixels))
    _compare_streams(pixels, on_gpu(), on_cpu())
    if not packings:
        raise DeviceError("the writer kept the trial's picture on the CPU")
    return pixels.nbytes, on_gpu, on_cpu


def _compare_streams(pixels: Pixels, actual: bytes, expected: bytes) -> None:
    if actual != expected:
        height, width, channels = pixels.shape
        raise WrongPixelsError(f"differs from the CPU for {width}x{height} in {channels} channels")


def _timed(prepare: Callable[[Pixels], Runners]) -> list[Measurement]:
    timings = []
    for width, height in _SIZES:
        work, on_gpu, on_cpu = prepare(_photograph(width, height))
        best = Costs(*[float("inf")] * 3)
        for _ in range(_ROUNDS):
            (gpu, host), (cpu, _) = _seconds(on_gpu), _seconds(on_cpu)
            best = Costs(*map(min, best, Costs(cpu, gpu, host)))
            if best.gpu > max(CLEAR_LEAD * best.cpu, 0.05):  # A slow GPU must not delay start-up.
                break
        timings.append(Measurement(f"{width}x{height}", work, best))
        if len(timings) > 1 and best.gpu > CLEAR_LEAD * best.cpu:
            break
    return timings


def _seconds(run: Callable[[], object]) -> tuple[float, float]:
    """Return the elapsed time, and this thread's CPU time."""
    start, cpu_start = perf_counter(), thread_time()
    run()
    return perf_counter() - start, thread_time() - cpu_start
