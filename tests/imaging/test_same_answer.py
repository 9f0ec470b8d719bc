"""A file always gets the same answer, so no library may read memory that we did not fill."""

import ctypes
import platform
from random import Random

import pytest

from app.errors import FourtapError
from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from harness.synthetic import photo_like, saved
from harness.tools import need, need_corpus
from tests.support.convert import pixels_of
from tests.support.marks import slow
from tests.support.samples import KINDS, heic, sample

M_PERTURB = -6
LARGER = {
    "tiled heic": lambda p: heic(p, tile_size=256, enc_params={"preset": "ultrafast"}),
    "odd webp": lambda p: saved(p, "WEBP", method=0),
}


def answers(file):
    """What it gives while glibc fills every new and freed block with one of two patterns."""
    need(platform.libc_ver()[0] == "glibc", "only glibc can fill its heap with a pattern")
    found = set()
    for pattern in (0x55, 0xEE):
        ctypes.CDLL(None).mallopt(M_PERTURB, pattern)
        try:
            is_small = decoding.probe(identify(file)).pixels < 2_000_000
            found.add(is_small and pixels_of(file, width=100).tobytes())
        except FourtapError as refusal:
            found.add(refusal.code)
        finally:
            ctypes.CDLL(None).mallopt(M_PERTURB, 0)
    return found


@pytest.mark.parametrize("kind", [*KINDS, *(slow(k) for k in LARGER)])
def test_damaged_files_do_not_depend_on_the_heap(kind):
    file = LARGER[kind](photo_like(899, 699)) if kind in LARGER else sample(kind)
    random = Random(kind)
    for attempt in range(40 if kind in LARGER else 8):
        changed = bytearray(file)
        changed[-1 - random.randrange(len(file) // 2)] ^= 1 << random.randrange(8)
        assert len(answers(bytes(changed))) == 1, attempt


def test_a_heic_whose_data_runs_past_its_packet():
    assert len(answers((need_corpus() / "costly/read_past_packet.heic").read_bytes())) == 1
