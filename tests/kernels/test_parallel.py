"""Borrowing idle cores: the mechanism, and the same bytes with any number of threads."""

import sys
import threading
import time
from functools import cache

import numpy as np
import pytest

from app.errors import DamagedImageError
from app.settings import Settings
from app.startup import open_pipeline
from harness.server import ROOT, serving
from harness.synthetic import photo_like, product_on_white, saved
from harness.tools import PYTHON_HEADERS, need_program, run, shared_library
from kernels import parallel
from kernels.jpeg import native
from kernels.jpeg.scan import Window
from tests.support.convert import file_of, options_of
from tests.support.jpegs import random_jpeg, scan_of, spoiled_jpeg, window_in
from tests.support.marks import slow
from tests.support.samples import heic
from tests.support.service import ask, wait_until

THREADS = 2, 3, 8


@pytest.fixture
def small_pieces(monkeypatch):
    for name, size in {
        "jpeg.native.MIN_PIECE_BLOCKS": 200,
        "jpeg.native.MAX_PIECE_BLOCKS": 3000,
        "resample.native.MIN_PIECE_WORK": 10_000,
        "png.write.MIN_PIECE_BYTES": 3000,
        "png.read.MIN_OVERLAPPED_BYTES": 1000,
    }.items():
        monkeypatch.setattr(f"kernels.{name}", size)


@pytest.fixture
def shared_scans(monkeypatch, small_pieces):
    """Whether each JPEG's pieces succeeded, since a failure hides behind the serial decoder."""
    outcomes, paint = [], native._paint_in_pieces

    def spy(*arguments):
        outcomes.append(paint(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(native, "_paint_in_pieces", spy)
    return outcomes


@pytest.mark.parametrize("threads", THREADS)
def test_pieces_run_on_that_many_threads_at_once_and_come_back_in_order(threads):
    together = threading.Barrier(threads, timeout=20)

    def square(number):
        if number < threads:
            together.wait()
        return number**2

    with parallel.with_threads(threads):
        squares = tuple(parallel.map_pieces(square, range(50)))
        assert parallel.available_threads() == threads
    assert squares == tuple(number**2 for number in range(50))


@pytest.mark.parametrize("fails_in", ["function", "pieces"])
def test_the_first_error_is_raised_after_the_results_before_it(fails_in):
    def checked(number):
        if number >= 5:
            raise ValueError(number)
        return number

    work = (checked, range(99)) if fails_in == "function" else (int, map(checked, range(99)))
    found = []
    with parallel.with_threads(4):
        with pytest.raises(ValueError, match=r"^5$"):
            found.extend(parallel.map_pieces(*work))
        assert parallel.available_threads() == 4
    assert found == [0, 1, 2, 3, 4]


def test_a_borrowed_core_is_returned_after_the_piece_in_hand():
    idle, late_starts, owner = [3], [], threading.get_ident()

    def piece(number):
        if not idle[0] and threading.get_ident() != owner:
            late_starts.append(threading.get_ident())
        if number == 20:
            idle[0] = 0
        time.sleep(0.002)

    with parallel.borrowing_from(parallel.IdleCores(lambda: idle[0], 8)):
        list(parallel.map_pieces(piece, range(80)))
    assert len(late_starts) == len(set(late_starts))


def test_unread_results_are_bounded():
    started = []
    with parallel.with_threads(3):
        results = parallel.map_pieces(started.append, range(1000))
        next(results)
        wait_until(lambda: parallel.available_threads() == 3)  # The borrowed threads have stopped.
        results.close()
    assert len(started) <= 7


def test_two_jobs_never_hold_the_same_core_and_each_keeps_to_its_limit():
    cores = parallel.IdleCores(lambda: 5, threads_per_job=4)
    with parallel.borrowing_from(cores), parallel.reserving(99):
        assert parallel.reserved_threads() == 4
        with parallel.borrowing_from(cores), parallel.reserving(99):
            assert parallel.reserved_threads() == 3
    assert cores.spare == 5


def test_a_job_goes_on_alone_when_no_thread_can_start(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with parallel.with_threads(4):
        assert list(parallel.map_pieces(abs, [-1, -2, -3])) == [1, 2, 3]


def assert_decodes_alike(scan, window, rows=None):
    expected = native.decode(scan, window, rows)
    for threads in THREADS:
        with parallel.with_threads(threads):
            assert np.array_equal(native.decode(scan, window, rows), expected)


@pytest.mark.parametrize("subsampling", [slow(0), slow(1), 2, slow("grey")])
@pytest.mark.parametrize(
    "markers", [{}, {"restart_marker_blocks": 7}, {"restart_marker_rows": 4}], ids=str
)
@pytest.mark.usefixtures("native")
def test_a_jpeg_is_really_shared_and_gives_the_same_pixels(subsampling, markers, shared_scans):
    pixels = photo_like(1203, 917)
    layout = {} if subsampling == "grey" else {"subsampling": subsampling}
    scan = scan_of(
        saved(pixels if layout else pixels[:, :, 0], "JPEG", quality=93, **layout | markers)
    )
    for shrink in (1, 2, 4, 8):
        assert_decodes_alike(scan, Window.whole(scan, shrink))
        assert_decodes_alike(scan, window_in(scan, shrink))
    assert_decodes_alike(scan, Window.whole(scan), np.arange(15, 917, 16, dtype=np.int32))
    assert shared_scans.count(True) == 9 * len(THREADS)


@pytest.mark.parametrize("make", [random_jpeg, spoiled_jpeg])
@pytest.mark.usefixtures("native")
def test_odd_and_damaged_jpegs_get_the_same_answer(make, shared_scans):
    for seed in range(60):
        scan = scan_of(make(seed, 600))
        if native.can_decode(scan):
            assert_decodes_alike(scan, window_in(scan, 1 << seed % 4))
    assert True in shared_scans


@pytest.mark.usefixtures("native", "small_pieces")
def test_a_piece_with_more_blocks_than_it_can_hold_back():
    scan = scan_of(product_on_white(1, 3500))
    assert_decodes_alike(scan, Window.whole(scan, 4))


@cache
def upload(kind):
    pixels = photo_like(1003, 701)
    if kind == "heic":
        return heic(pixels[:640, :896].copy(), tile_size=128, enc_params={"preset": "ultrafast"})
    with_alpha = np.dstack([pixels, pixels[::-1, :, 0]])
    return saved(with_alpha, "PNG", compress_level=1) if kind == "png" else saved(pixels, "JPEG")


@pytest.mark.parametrize("kind", ["jpeg", slow("png"), slow("heic")])
@pytest.mark.parametrize(
    "parameters",
    [
        {"width": 211},
        {"width": 1500, "height": 333, "method": "lanczos", "rotate": 90},
        {"width": 777, "method": "nearest", "flip": "vertical"},
        {"width": 400, "blur": 3, "linear": "true"},
        {"width": 330, "format": "avif", "effort": "low"},
    ],
    ids=str,
)
def test_a_response_has_the_same_bytes_with_any_number_of_threads(kind, parameters, small_pieces):
    expected = file_of(upload(kind), **parameters)
    for threads in THREADS:
        with parallel.with_threads(threads):
            assert file_of(upload(kind), **parameters) == expected


def test_a_cut_png_is_refused_while_another_thread_inflates(small_pieces):
    with parallel.with_threads(2), pytest.raises(DamagedImageError):
        file_of(upload("png")[:900_000], width=9)


@pytest.mark.slow
def test_the_service_gives_the_same_bytes_through_its_helpers():
    with serving() as server:
        for kind, format in (("heic", "avif"), ("png", "png")):
            response = ask(server, f"/resize?width=400&format={format}", upload(kind))
            assert response.content == file_of(upload(kind), width=400, format=format)


@pytest.mark.parametrize("format", ["webp", "avif"])
def test_more_effort_gives_a_smaller_file(format):
    pipeline, file = open_pipeline(Settings()), product_on_white(0)
    low, medium, high, default = (
        b"".join(pipeline.convert(file, options_of(width=400, format=format, **effort)))
        for effort in ({"effort": "low"}, {"effort": "medium"}, {"effort": "high"}, {})
    )
    assert default == medium
    assert len({low, medium, high}) == 3
    assert len(high) < len(low)


UNDER_THREAD_SANITIZER = """
import sys
from importlib import machinery, util
from pathlib import Path
for path in Path(sys.argv[1]).glob("*.so"):
    name = f"kernels.{path.stem}._{path.stem}"
    loader = machinery.ExtensionFileLoader(name, str(path))
    sys.modules[name] = util.module_from_spec(util.spec_from_loader(name, loader))
from harness.synthetic import photo_like, saved
from kernels import parallel
from tests.support.convert import file_of
pixels = photo_like(2000, 1500)
jpegs = saved(pixels, "JPEG"), saved(pixels, "JPEG", restart_marker_rows=1)
for file in (*jpegs, saved(pixels[:500], "PNG", compress_level=1)):
    results = set()
    for threads in map(int, sys.argv[2:]):
        with parallel.with_threads(threads):
            results.add((file_of(file, width=900), file_of(file, width=250)))
    assert len(results) == 1
"""


@pytest.mark.slow
@pytest.mark.parametrize("has_planted_race", [False, True])
def test_under_thread_sanitizer(has_planted_race, tmp_path):
    for name in ("jpeg",) if has_planted_race else ("jpeg", "png", "resample"):
        sources = [*ROOT.glob(f"kernels/{name}/*.c")]
        flags = (
            "-fsanitize=thread",
            "-Og",
            "-fwrapv",
            PYTHON_HEADERS,
            f"-I{sources[0].parent}",
        )
        if has_planted_race:  # Each piece then paints a row of the one before.
            sources.remove(picture := ROOT / "kernels/jpeg/picture.c")
            sources.append(tmp_path / "picture.c")
            line = "picture->done = rows_before(picture, mcu)"
            sources[-1].write_text(picture.read_text().replace(line, f"{line} - (mcu > 0)"))
        shared_library("gcc", tmp_path / f"{name}.so", *flags, *sources)
    runtime = run(need_program("gcc"), "-print-file-name=libtsan.so").stdout.strip()
    # This sanitizer cannot cope with the address randomisation of recent kernels.
    command = need_program("setarch"), "-R", "env", f"LD_PRELOAD={runtime}", sys.executable
    options = {"TSAN_OPTIONS": "halt_on_error=1", "OPENBLAS_NUM_THREADS": "1"}
    script = "-c", UNDER_THREAD_SANITIZER, tmp_path, *([8] if has_planted_race else [1, *THREADS])
    result = run(*command, *script, env=options, check=False)
    assert ("data race" in result.stderr) == has_planted_race, result.stderr[:3000]
    assert has_planted_race or result.returncode == 0, result.stderr[-3000:]
