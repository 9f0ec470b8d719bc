"""Launches the kernels of resize.cu for a plan."""

from collections.abc import Sequence

import numpy as np

from kernels.device.queue import Buffer, DeviceImage, Program, Queue, download
from kernels.resample.plan import Plan
from kernels.resample.taps import Taps
from kernels.samples import FROM_LINEAR, TO_LINEAR, Pixels

_TAPS = np.dtype([("table", "u8"), ("target", "i4"), ("count", "i4"), ("shift", "i4")], align=True)
_FLAGS = "alpha", "vertical_first", "narrow", "transposed"
PROGRAM = Program.beside(
    __file__,
    ("nearest", "four_tap", "first_pass", "first_pass_of_words", "second_pass"),
    [
        *((name, "u8") for name in ("source", "between", "result", "to_linear", "from_linear")),
        ("source_strides", "i8", 3),
        ("across", _TAPS),
        ("down", _TAPS),
        *((name, "i4") for name in ("between_width", "between_height", "between_stride")),
        *((name, "i4") for name in ("channels", *_FLAGS)),
    ],
)


def round_trip(queue: Queue, pixels: Pixels, plans: Sequence[Plan]) -> list[Pixels]:
    source = DeviceImage.of(queue, pixels)
    return download(queue, [enqueue(queue, plan, source) for plan in plans])


def enqueue(
    queue: Queue,
    plan: Plan,
    source: DeviceImage,
    transposed: bool = False,
    into: DeviceImage | None = None,
) -> DeviceImage:
    """Queue a resize. With `transposed`, the result's rows are the plan's columns."""
    across, down = plan.horizontal, plan.vertical
    height, width, channels = plan.shape
    source = source[down.start : down.stop, across.start : across.stop]
    result = into or DeviceImage.empty(
        queue, (width, height, channels) if transposed else plan.shape
    )
    tables = [_resident_taps(queue, across), _resident_taps(queue, down)]
    params = PROGRAM.params(
        source=source.address,
        source_strides=source.strides,
        result=result.address,
        across=(tables[0].ptr, across.target, across.count, across.shift),
        down=(tables[1].ptr, down.target, down.count, down.shift),
        channels=channels,
        alpha=plan.alpha,
        vertical_first=plan.vertical_first,
        narrow=plan.narrow,
        transposed=transposed,
    )
    if plan.linear:
        tables.append(queue.resident("to linear", lambda: TO_LINEAR))
        tables.append(queue.resident("from linear", lambda: FROM_LINEAR))
        params["to_linear"], params["from_linear"] = tables[2].ptr, tables[3].ptr

    if plan.copies:
        kernel = "nearest"
    elif across.count <= 2 and down.count <= 2:
        kernel = "four_tap"
    else:
        rows, columns = (
            (height, source.shape[1]) if plan.vertical_first else (source.shape[0], width)
        )
        words = -(-columns * channels // 4)
        between = queue.allocate(rows * words * 16)
        params["between"], params["between_stride"] = between.ptr, 4 * words
        params["between_width"], params["between_height"] = columns, rows
        if plan.vertical_first and not plan.alpha and source.strides[1:] == (channels, 1):
            queue.launch("first_pass_of_words", words * rows, params)
        else:
            queue.launch("first_pass", columns * rows, params)
        kernel = "second_pass"
    queue.launch(kernel, width * height, params)
    return result


def _resident_taps(queue: Queue, taps: Taps) -> Buffer:
    return queue.resident(taps, lambda: np.vstack([taps.first, taps.weights.T]))
