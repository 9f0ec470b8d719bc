"""Launches the kernels of prefix.cu."""

import math

from kernels.device.queue import Buffer, Program, Queue

QUAD_BYTES = 16

PROGRAM = Program.beside(
    __file__,
    ("total_runs", "sum_runs"),
    [("items", "u8"), ("run_totals", "u8"), ("count", "i4"), ("run_length", "i4")],
)


def allocate_items(queue: Queue, count: int) -> Buffer:
    return queue.allocate((count + 1) * QUAD_BYTES)


def sum_in_place(queue: Queue, items: Buffer, count: int) -> None:
    run_length = math.isqrt(count) + 1
    runs = -(-count // run_length)
    totals = queue.allocate(runs * QUAD_BYTES)
    params = PROGRAM.params(
        items=items.ptr, run_totals=totals.ptr, count=count, run_length=run_length
    )
    for kernel in PROGRAM.kernels:
        queue.launch(kernel, runs, params)
