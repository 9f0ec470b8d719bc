"""What the service does itself, and that the rest gives the same in a helper."""

import gc
import weakref

import pytest

from app.errors import DamagedImageError
from app.imaging import plain
from app.imaging.pipeline import produce
from app.imaging.readers import png
from benchmarks import costly
from tests.support import profiles
from tests.support.convert import file_of, pipeline, pixels_of, prepare
from tests.support.pictures import quadrants, saved, with_chunk
from tests.support.samples import KINDS, sample, segment

TIFF_ARRAYS = "tiff", "tiff big"


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_files_of_our_own_readers_are_plain(kind):
    is_ours = kind.split()[0] in ("jpeg", "png", "bmp", "ico") or kind in TIFF_ARRAYS
    assert plain.is_plain_file(sample(kind)) == is_ours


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
def test_what_is_not_ordinary_is_not_plain_and_is_still_read(make):
    assert not plain.is_plain_file(make())
    assert pixels_of(make()).size


def test_only_a_matrix_with_simple_curves_is_a_plain_profile():
    assert plain.is_plain_profile(profiles.rgb(profiles.P3))
    assert plain.is_plain_profile(profiles.grey(1.8))
    assert not plain.is_plain_profile(profiles.grey_inks())
    assert not plain.is_plain_profile(profiles.rgb(profiles.P3).replace(b"wtpt", b"A2B0"))
    assert not plain.is_plain_profile(profiles.rgb(profiles.P3).replace(b"curv", b"mpet"))


def test_scans_behind_any_marker_are_counted():
    assert not plain.is_plain_file(costly.hidden_scans(30))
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
        source = weakref.ref(job.task.original.plain_source)
        assert b"".join(produce(job))
        del job
        assert source() is None
    finally:
        gc.enable()
