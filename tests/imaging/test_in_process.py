"""The service reads only ordinary files itself, and a helper gives the same result."""

import gc
import weakref

import numpy as np
import pytest

from app.errors import DamagedImageError
from app.imaging.colour.simple_profiles import is_simple_profile
from app.imaging.loading.input_file import identify
from app.imaging.pipeline import produce
from app.imaging.readers.png import reader as png
from harness import costly
from harness.synthetic import saved
from tests.support import profiles
from tests.support.convert import file_of, options_of, pipeline, pixels_of, prepare
from tests.support.pictures import quadrants, with_chunk
from tests.support.samples import KINDS, sample, segment

TIFF_ARRAYS = "tiff", "tiff big"


def is_safe_in_process(data):
    return identify(data).in_process_opener() is not None


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_files_of_our_own_readers_are_read_in_process(kind):
    is_ours = kind.split()[0] in ("jpeg", "png", "bmp", "ico") or kind in TIFF_ARRAYS
    assert is_safe_in_process(sample(kind)) == is_ours


def jpeg_with(extra):
    return sample("jpeg")[:2] + extra + sample("jpeg")[2:]


@pytest.mark.parametrize(
    "make",
    [
        lambda: costly.empty_tables(100_000),
        lambda: costly.long_orientation(2_000_000),
        lambda: costly.many_texts(2000),
        lambda: costly.film_with_a_large_profile(2),
        lambda: costly.slow_bitmap(9),
        lambda: costly.many_pages(2),
        lambda: jpeg_with(segment(0xFE, b"") * 300),
        lambda: jpeg_with(b"\xff" * 99),
        lambda: sample("jpeg progressive")[:-2] + segment(0xFE, b"") * 99 + b"\xff\xd9",
        lambda: with_chunk(sample("png"), b"iCCP", b"a\0\0 not deflated"),
        *(
            lambda name=name: saved(quadrants(), name, icc_profile=costly.slow_profile(3))
            for name in ("JPEG", "PNG", "TIFF")
        ),
    ],
)
def test_an_unusual_file_goes_to_a_helper_and_gives_the_same_picture(make, runner):
    data, options = make(), options_of()
    assert not is_safe_in_process(data)
    in_helper = b"".join(pipeline().convert(data, options, runner))
    assert runner.cpu_seconds() > 0
    assert in_helper == file_of(data)
    if data.startswith(b"\xff\xd8") and len(data) < 5000 and b"ICC_PROFILE" not in data:
        assert in_helper == file_of(sample("jpeg"))  # Only its header is unusual.


def test_only_a_matrix_with_simple_curves_is_a_simple_profile():
    assert is_simple_profile(profiles.rgb(profiles.P3))
    assert is_simple_profile(profiles.grey(1.8))
    assert not is_simple_profile(profiles.grey_inks())
    assert not is_simple_profile(profiles.rgb(profiles.P3).replace(b"wtpt", b"A2B0"))
    assert not is_simple_profile(profiles.rgb(profiles.P3).replace(b"curv", b"mpet"))


def test_scans_behind_any_marker_are_counted():
    assert not is_safe_in_process(costly.hidden_scans(30))
    with pytest.raises(DamagedImageError, match="scans"):
        pixels_of(costly.hidden_scans(300), width=9)


def test_an_animations_profile_is_inflated_once(monkeypatch):
    calls, inflate = [], png.profile_in
    monkeypatch.setattr(png, "profile_in", lambda *args: calls.append(1) or inflate(*args))
    assert file_of(costly.film_with_a_large_profile(9), animated=True).count(b"fcTL") == 9
    assert len(calls) == 1


def test_a_one_bit_scan_is_estimated_by_its_depth():
    assert 124e6 < prepare(costly.one_bit_scan(), width=300).peak_bytes < 400e6


@pytest.mark.parametrize("kind", ["jpeg", "png", "tiff"])
def test_an_upload_goes_with_its_job_and_waits_for_no_collector(kind):
    gc.disable()
    try:
        job = pipeline().job(prepare(sample(kind), width=9))
        source = weakref.ref(job.spec.input.local_reader)
        assert b"".join(produce(job))
        del job
        assert source() is None
    finally:
        gc.enable()


def test_the_event_loop_runs_no_job_that_needs_a_helper():
    pixels = np.zeros((8, 8, 3), np.uint8)
    assert prepare(saved(pixels, "PNG")).is_tiny
    assert not prepare(saved(pixels, "WEBP")).is_tiny
    assert not prepare(saved(pixels, "PNG"), format="webp").is_tiny
