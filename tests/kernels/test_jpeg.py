"""The C JPEG decoder against the serial one, NumPy, and libjpeg."""

from dataclasses import replace

import numpy as np
import pytest
import simplejpeg

from kernels.jpeg import native as jpeg
from kernels.jpeg import reference, serial, tables
from tests.support.cases import noise
from tests.support.jpegs import random_jpeg, scan_of, spoiled_jpeg
from tests.support.pictures import photo_like, saved


@pytest.fixture
def instruction_sets(native):
    return native.instruction_sets


def assert_equals_reference(scan, expected, instruction_sets):
    for isa in instruction_sets:
        assert np.array_equal(jpeg.coefficients(scan, 1, isa), expected)
    for shrink in (2, 4, 8):
        pixels = reference.pixels(scan, expected, shrink)
        for isa in instruction_sets:
            assert np.array_equal(jpeg.decode(scan, shrink, isa), pixels), (shrink, isa)


@pytest.mark.parametrize("seed", range(60))
def test_seeded_files(seed, instruction_sets):
    scan = scan_of(random_jpeg(seed))
    assert_equals_reference(scan, serial.coefficients(scan), instruction_sets)


@pytest.mark.parametrize("options", [{}, {"optimize": True}, {"restart_marker_rows": 9}], ids=str)
def test_more_data_than_a_window_holds_and_a_product_on_white(options, instruction_sets):
    pixels = np.full((1500, 1203, 3), 255, np.uint8)
    pixels[200:420, 300:900] = noise(600, 220)
    scan = scan_of(saved(pixels, "JPEG", quality=98, **options))
    assert len(scan.data) > 150_000
    assert_equals_reference(scan, serial.coefficients(scan), instruction_sets)


@pytest.mark.parametrize("seed", range(40))
def test_an_eighth_of_the_size_is_libjpegs_where_blocks_are_whole(seed, native):
    file = random_jpeg(seed)
    scan = scan_of(file)
    ours = jpeg.decode(scan, 8)
    space = "GRAY" if ours.shape[2] == 1 else "RGB"
    theirs = simplejpeg.decode_jpeg(file, space, min_height=1, min_width=1)
    whole = np.s_[: scan.height // 16 * 2, : scan.width // 16 * 2]
    if scan.mcu_size == (8, 8):
        assert np.abs(ours[whole].astype(int) - theirs[whole]).max(initial=0) <= 3
    elif ours[whole].size:  # each shrinks subsampled colour in its own way
        assert np.abs(ours[whole].astype(int) - theirs[whole]).mean() < 6


@pytest.mark.parametrize("shrink", [2, 4])
def test_a_low_frequency_is_sampled_at_the_cells_centres(shrink, native):
    def wave(y, x):
        return 128 + 60 * np.cos(np.pi * x / 8) + 30 * np.cos(np.pi * y / 8)

    file = saved(np.rint(wave(*np.mgrid[:24, :40] + 0.5)).astype(np.uint8), "JPEG", quality=100)
    centres = (np.mgrid[: 24 // shrink, : 40 // shrink] + 0.5) * shrink
    assert np.abs(jpeg.decode(scan_of(file), shrink)[:, :, 0] - wave(*centres)).max() <= 1


@pytest.mark.parametrize("options", [{}, {"restart_marker_blocks": 9}], ids=str)
@pytest.mark.parametrize(("levels", "most"), [(4, 1.15), (20, 2)])
def test_fine_detail_is_estimated_from_samples(levels, most, options, native):
    grain = np.random.default_rng(0).normal(128, levels, (400, 600, 1)).repeat(3, 2)
    scan = scan_of(saved(grain.clip(0, 255).astype(np.uint8), "JPEG", quality=97, **options))
    # Blocks with no zeros keep a sample out of step for long, which errs on the safe side.
    assert 0.85 < jpeg.fine_detail(scan) / (levels * 0.75**0.5) < most


def test_spoiled_data_is_judged_as_the_serial_decoder_judges_it(instruction_sets):
    verdicts = []
    for seed in range(150):
        scan = scan_of(spoiled_jpeg(seed))
        found = serial.survey(scan)
        assert jpeg.survey(scan) == found, seed
        verdicts.append(bool(scan.data) and jpeg.coefficients(scan) is not None)
        if verdicts[-1] and found.mcus == scan.mcus:
            assert_equals_reference(scan, serial.coefficients(scan), instruction_sets)
        assert not (verdicts[-1] and found.ran_out), seed
    assert 5 < sum(verdicts) < 100


def test_c_checks_what_its_memory_safety_rests_on(native):
    scan = scan_of(saved(photo_like(40, 30), "JPEG"))
    header, luma = tables.packed_header(scan, 2), scan.components[0]
    with pytest.raises(ValueError, match="wrong shape"):
        jpeg.EXTENSION.pixels(header, scan.data, np.empty((15, 19, 3), np.uint8), None)
    with pytest.raises(ValueError, match="wrong size"):
        jpeg.EXTENSION.survey(header[:-1], scan.data)
    with pytest.raises(ValueError, match="not sound"):
        jpeg.survey(replace(scan, components=(replace(luma, across=5),)))
    too_many_codes = replace(luma, ac=b"\3" + luma.ac[1:])
    assert jpeg.decode(replace(scan, components=(too_many_codes, *scan.components[1:])), 2) is None
