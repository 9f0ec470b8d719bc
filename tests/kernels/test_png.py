"""The PNG kernels against NumPy, and their streams against zlib."""

import heapq
import zlib
from random import Random

import numpy as np
import pytest

from harness.synthetic import photo_like
from kernels.png import reference, rows
from kernels.png.huffman import LONGEST_CODE, Code
from kernels.png.reference import Bits, Choice
from kernels.png.write import HostRaster, compress
from tests.support.cases import noise
from tests.support.pictures import quadrants


@pytest.fixture(params=["portable", "avx2"])
def isa(request, native):
    if request.param not in native.instruction_sets:
        pytest.skip(f"this processor lacks {request.param}")
    return request.param


def test_filtering_gives_numpys_bytes(isa):
    chosen = set()
    for seed in range(200):
        width, channels, top = 1 + seed, 1 + seed % 4, 1 + seed % 5
        pixels = np.cumsum(noise(width, 9, channels, seed) >> seed % 8, axis=seed % 3, dtype="u1")
        choice, flat = Choice(seed % 7 % 3), pixels.reshape(9, -1)
        filtered = rows.filter_rows(pixels, top, 9, choice, isa)
        assert np.array_equal(
            filtered, reference.filter_rows(flat[top - 1], flat[top:], channels, choice)
        )
        chosen.update(filtered[:, 0].tolist())
    assert chosen == {0, 1, 2, 3, 4}


def test_unfiltering_gives_numpys_bytes(isa):
    for seed in range(150):
        random = Random(seed)
        step, height = random.choice([1, 2, 3, 3, 4, 4, 6, 8]), random.randint(2, 30)
        filtered = noise(1 + step * random.randint(1, 70), height, 1, seed)[:, :, 0] >> seed % 8
        filtered[:, 0] = random.choices(range(5), [1, 1, 1, 1, seed % 9], k=height)
        image = filtered[:, 1:].copy()
        rows.unfilter_rows(filtered[1:], image, 1, step, isa)
        assert np.array_equal(image[1:], reference.unfilter_rows(image[0], filtered[1:], step)), (
            seed
        )


def test_a_row_that_names_no_filter_is_refused(isa):
    with pytest.raises(ValueError, match="no filter"):
        rows.unfilter_rows(np.uint8([[5, 0]]), np.uint8([[0]]), 0, 1, isa)


def test_packing_gives_numpys_bytes(isa):
    for seed in range(60):
        random = np.random.default_rng(seed)
        lengths = random.integers(14 if seed % 5 == 0 else 1, 15, 256)
        table = np.stack([random.integers(0, 1 << lengths), lengths]).astype(np.uint32)
        job = noise(1 + seed * 3, 1, 1, seed).ravel(), table, Bits((1 << seed % 8) - 1, seed % 8)
        assert rows.pack_literals(*job, isa) == reference.pack_literals(*job)


def residues(spread, count, seed):
    return np.random.default_rng(seed).laplace(seed % 3, spread, count).astype(int).astype(np.uint8)


def test_packing_under_our_own_codes_gives_numpys_bytes(isa):
    for seed in range(120):
        table = Code(residues(0.3 * 1.5 ** (seed % 13), 1 + seed * 97, seed)).table
        data = residues(0.5 * 1.7 ** (seed % 11), 1 + seed * 41, seed)
        job = data, table, Bits((1 << seed % 8) - 1, seed % 8)
        assert rows.pack_literals(*job, isa) == reference.pack_literals(*job), seed


@pytest.mark.parametrize("spread", [1, 2, 5, 12, 40, 500])
def test_a_code_is_complete_and_within_a_fiftieth_of_huffmans(native, spread):
    sample = residues(spread, 60_000, spread)
    code, bits = Code(sample), 0
    weights = sorted(int(count) for count in np.bincount(sample) if count)
    while len(weights) > 1:
        joined = heapq.heappop(weights) + heapq.heappop(weights)
        heapq.heappush(weights, joined)
        bits += joined
    lengths = code.table[1].astype(int)
    assert (lengths.max() <= LONGEST_CODE, (0.5**lengths).sum()) == (True, 1)
    assert code.bytes_per_byte == pytest.approx(lengths[sample].mean() / 8)
    assert bits <= lengths[sample].sum() <= 1.02 * bits


@pytest.mark.parametrize(
    "sample",
    [
        np.zeros(9),
        np.arange(256),
        np.repeat(np.arange(22), [int(1.62**n) for n in range(22)]),
        np.repeat(np.arange(15, 240, 16), [int(2.1**n) for n in range(15)]),
    ],
    ids=["one byte", "even", "steep", "steep groups"],
)
def test_zlib_reads_any_bytes_under_a_code_from_any_sample(native, sample):
    pixels = noise(700, 600)
    code = Code(sample.astype(np.uint8))
    stream = b"".join(code.stream(HostRaster(pixels).packers(code.table)))
    assert zlib.decompress(stream) == rows.filter_rows(pixels, 0, 600, Choice.BY_SAMPLE).tobytes()


def size(pixels):
    return sum(map(len, compress(HostRaster(pixels))))


@pytest.mark.parametrize("height", [1, 2, 3, 4, 5, 7, 31, 32, 33, 191, 192, 1500])
def test_a_picture_of_any_height_can_be_sampled(height):
    pixels = photo_like(37, height)
    stream = zlib.decompress(b"".join(compress(HostRaster(pixels))))
    filtered = np.frombuffer(stream, np.uint8).reshape(height, -1)
    assert np.array_equal(
        reference.unfilter_rows(0 * pixels[0].ravel(), filtered, 3).ravel(), pixels.ravel()
    )


def test_a_pattern_that_repeats_beyond_the_sample_is_not_written_as_runs():
    y, x = np.ogrid[:320, :320]
    board = np.uint8((y // 40 + x // 7) % 2 * (x * 37 % 251))[:, :, None]
    filtered = rows.filter_rows(board, 0, 320, Choice.THOROUGHLY)
    runs = zlib.compressobj(strategy=zlib.Z_RLE)
    assert size(board) < 0.8 * len(runs.compress(filtered) + runs.flush())


def test_few_colours_in_a_fine_pattern_are_left_unfiltered():
    colours, picks = noise(4, 1)[0], noise(400, 300, 1)[:, :, 0] % 4
    assert size(colours[picks]) < 400 * 300 * 0.8


def test_photographs_get_huffman_codes_alone_and_flat_art_does_not(native):
    photo, flat = photo_like(400, 300), quadrants(400, 300)
    filtered = rows.filter_rows(photo, 0, 300, Choice.THOROUGHLY)
    alone = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    assert size(photo) == pytest.approx(len(alone.compress(filtered) + alone.flush()), 0.02)
    assert size(flat) < flat.nbytes / 50
