"""The C JPEG decoder against the serial one, NumPy, and libjpeg."""

from dataclasses import replace

import numpy as np
import pytest
import simplejpeg

from harness.synthetic import photo_like, saved
from kernels.jpeg import native as jpeg
from kernels.jpeg import reference, serial, tables
from kernels.jpeg.scan import Window
from tests.support.cases import noise
from tests.support.jpegs import progression_of, random_jpeg, scan_of, spoiled_jpeg, window_in
from tests.support.marks import quick_only


@pytest.fixture
def instruction_sets(native):
    return native.instruction_sets


def assert_equals_reference(scan, expected, instruction_sets):
    for isa in instruction_sets:
        assert np.array_equal(jpeg.coefficients(scan, 1, isa), expected)
    for window in (Window.whole(scan, 2), *(window_in(scan, shrink) for shrink in (2, 4, 8))):
        pixels = reference.pixels(scan, expected, window)
        for isa in instruction_sets:
            assert np.array_equal(jpeg.decode(scan, window, isa=isa), pixels), (window, isa)


def whole(scan, shrink):
    return jpeg.decode(scan, Window.whole(scan, shrink))


def as_libjpeg_reads(file, scan):
    return simplejpeg.decode_jpeg(file, "RGB" if len(scan.components) > 1 else "GRAY")


@pytest.mark.parametrize("seed", range(120))
def test_full_size_is_libjpegs_in_any_window_and_rows(seed, instruction_sets):
    file = random_jpeg(seed, 200)
    scan, random = scan_of(file), np.random.default_rng(seed)
    expected, window = as_libjpeg_reads(file, scan), window_in(scan, 1)
    part = expected[window.cells]
    rows = np.unique(random.integers(0, len(part), 1 + len(part) // 9)).astype(np.int32)
    for isa in instruction_sets:
        assert np.array_equal(jpeg.decode(scan, Window.whole(scan), isa=isa), expected)
        assert np.array_equal(jpeg.decode(scan, window, isa=isa), part)
        assert np.array_equal(jpeg.decode(scan, window, rows, isa), part[rows])


@pytest.mark.parametrize("seed", range(30))
def test_averaged_cells_are_the_means_of_libjpegs_pixels(seed, native):
    file = random_jpeg(seed, 90)
    scan, shrink = scan_of(file), 2 << seed % 3
    window = window_in(scan, shrink)._replace(is_averaged=True)
    _, left, top, right, bottom, _ = window
    part = as_libjpeg_reads(file, scan)[top:bottom, left:right] * 1.0
    margins = (top % shrink, -bottom % shrink), (left % shrink, -right % shrink), (0, 0)
    cells = np.pad(part, margins, constant_values=np.nan)
    cells = cells.reshape(len(cells) // shrink, shrink, -1, shrink, part.shape[2])
    assert np.array_equal(jpeg.decode(scan, window), np.floor(np.nanmean(cells, (1, 3)) + 0.5))


def test_levels_on_which_libjpegs_builds_disagree_are_left_to_it(instruction_sets):
    scan = scan_of(saved(noise(32, 32)[:, :, 0], "JPEG", quality=100))
    coarse = replace(scan, components=(replace(scan.components[0], quantisers=(9,) * 64),))
    for isa in instruction_sets:
        assert jpeg.decode(coarse, Window.whole(scan), isa=isa) is None


@pytest.mark.parametrize("seed", range(80))
def test_a_progressive_file_gives_its_sequential_twins_pixels(seed, instruction_sets):
    scan, file = scan_of(random_jpeg(seed, 200)), random_jpeg(seed, 200, progressive=True)
    progression = progression_of(file)
    for isa in instruction_sets:
        pixels, _ = jpeg.decode_progressive(progression, Window.whole(scan), isa=isa)
        assert np.array_equal(pixels, as_libjpeg_reads(file, scan))
        for window in (window_in(scan, shrink) for shrink in (1, 2, 4, 8)):
            pixels, _ = jpeg.decode_progressive(progression, window, isa=isa)
            assert np.array_equal(pixels, jpeg.decode(scan, window)), (window, isa)


def test_a_spoiled_progressive_file_is_taken_only_as_libjpeg_takes_it(native):
    taken = 0
    for seed in range(400):
        file = spoiled_jpeg(seed, 90, progressive=True)
        progression = progression_of(file)
        if progression and (
            ours := jpeg.decode_progressive(progression, Window.whole(progression.scan))
        ):
            assert np.array_equal(ours[0], as_libjpeg_reads(file, progression.scan)), seed
            taken += 1
    assert 5 < taken < 200


@pytest.mark.parametrize("levels", [4, 20])
def test_a_progressive_files_detail_is_measured(levels, native):
    grain = np.random.default_rng(0).normal(128, levels, (400, 600)).astype(np.uint8)
    file = progression_of(saved(grain, "JPEG", quality=97, progressive=True))
    _, detail = jpeg.decode_progressive(file, Window.whole(file.scan, 8))
    assert 0.7 < detail.brightness / (levels * 0.75**0.5) < 1.1


def test_a_grey_page_that_ends_within_a_few_bits_is_ours(native):
    for seed in range(300):
        page = np.full((400 + seed % 7 * 8, 300 + seed), 255, np.uint8)
        page[30 : 60 + seed, 20:280] = noise(260, 30 + seed, 1, seed)[:, :, 0] // 128 * 255
        assert whole(scan_of(saved(page, "JPEG", optimize=True)), 8) is not None, seed


@pytest.mark.parametrize("seed", quick_only(range(12), range(60)))
def test_seeded_files(seed, instruction_sets):
    scan = scan_of(random_jpeg(seed))
    assert_equals_reference(scan, serial.coefficients(scan), instruction_sets)


@pytest.mark.parametrize("options", [{}, {"optimize": True}, {"restart_marker_rows": 9}], ids=str)
@pytest.mark.slow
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
    ours = whole(scan, 8)
    space = "GRAY" if ours.shape[2] == 1 else "RGB"
    theirs = simplejpeg.decode_jpeg(file, space, min_height=1, min_width=1)
    blocks = np.s_[: scan.height // 16 * 2, : scan.width // 16 * 2]
    if scan.mcu_size == (8, 8):
        assert np.abs(ours[blocks].astype(int) - theirs[blocks]).max(initial=0) <= 3
    elif ours[blocks].size:  # each shrinks subsampled colour in its own way
        assert np.abs(ours[blocks].astype(int) - theirs[blocks]).mean() < 6


@pytest.mark.parametrize("shrink", [2, 4])
def test_a_low_frequency_is_sampled_at_the_cells_centres(shrink, native):
    def wave(y, x):
        return 128 + 60 * np.cos(np.pi * x / 8) + 30 * np.cos(np.pi * y / 8)

    file = saved(np.rint(wave(*np.mgrid[:24, :40] + 0.5)).astype(np.uint8), "JPEG", quality=100)
    centres = (np.mgrid[: 24 // shrink, : 40 // shrink] + 0.5) * shrink
    assert np.abs(whole(scan_of(file), shrink)[:, :, 0] - wave(*centres)).max() <= 1


@pytest.mark.parametrize("options", [{}, {"restart_marker_blocks": 9}], ids=str)
@pytest.mark.parametrize(("levels", "most"), [(4, 1.15), (20, 2)])
def test_fine_detail_is_estimated_from_samples(levels, most, options, native):
    grain = np.random.default_rng(0).normal(128, levels, (400, 600, 1)).repeat(3, 2)
    scan = scan_of(saved(grain.clip(0, 255).astype(np.uint8), "JPEG", quality=97, **options))
    # Blocks with no zeros keep a sample out of step for long, which errs on the safe side.
    assert 0.85 < jpeg.fine_detail(scan).brightness / (levels * 0.75**0.5) < most


def test_spoiled_data_is_judged_as_the_serial_decoder_judges_it(instruction_sets):
    reports = []
    for seed in range(150):
        scan = scan_of(spoiled_jpeg(seed))
        found = serial.survey(scan)
        assert jpeg.survey(scan) == found, seed
        reports.append(bool(scan.data) and jpeg.coefficients(scan) is not None)
        if reports[-1] and found.mcus == scan.mcus:
            assert_equals_reference(scan, serial.coefficients(scan), instruction_sets)
        assert not (reports[-1] and found.ran_out), seed
    assert 5 < sum(reports) < 100


def test_c_checks_what_its_memory_safety_rests_on(native):
    scan = scan_of(saved(photo_like(40, 30), "JPEG"))
    header, luma = tables.packed_header(scan, Window.whole(scan, 2)), scan.components[0]
    with pytest.raises(ValueError, match="wrong shape"):
        jpeg.EXTENSION.pixels(
            header, scan.data, None, None, 1, np.empty((15, 19, 3), np.uint8), None
        )
    with pytest.raises(ValueError, match="wrong size"):
        jpeg.EXTENSION.survey(header[:-1], scan.data)
    with pytest.raises(ValueError, match="not sound"):
        jpeg.survey(replace(scan, components=(replace(luma, across=5),)))
    too_many_codes = replace(luma, ac=b"\3" + luma.ac[1:])
    assert whole(replace(scan, components=(too_many_codes, *scan.components[1:])), 2) is None
