"""`animated=true`."""

import io
import zipfile

import numpy as np
import pytest
from PIL import Image

import kernels
from app.errors import DamagedImageError, InputTooLargeError, OutputTooLargeError, ParameterError
from app.imaging.loading.input_file import identify
from app.settings import Settings
from app.startup import open_pipeline
from harness.synthetic import saved
from harness.tools import need_corpus
from tests.support.animations import (
    KEEP,
    Layer,
    as_gif,
    as_png,
    frames_of,
    moving_square,
    random_layers,
    shown,
    visible,
)
from tests.support.convert import file_of, options_of, prepare
from tests.support.samples import sample
from tests.support.service import assert_problem

WRITERS = {"gif": as_gif, "png": as_png}
DOT = Layer(np.full((1, 1, 4), 255, np.uint8), 0, 0, KEEP, True, 20)


def animated(file, **parameters):
    return file_of(file, animated=True, lossless=True, **parameters)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize(
    ("source", "format"),
    [("gif", "gif"), ("gif", "png"), ("gif", "webp"), ("png", "png"), ("png", "webp")],
)
def test_frames_are_composited_and_keep_their_delays(source, format, seed):
    size, layers = random_layers(seed, source)
    frames = frames_of(animated(WRITERS[source](size, layers), format=format))
    assert [delay for _, delay in frames] == [layer.delay for layer in layers]
    for (actual, _), expected in zip(frames, shown(size, layers), strict=True):
        assert np.abs(visible(actual) - visible(expected)).max() <= (2 if source == "png" else 0)


@pytest.mark.parametrize("source", ["GIF", "WEBP", "PNG", "AVIF"])
def test_every_frame_is_turned_and_resampled_by_our_kernels(source, client):
    _, file = moving_square(source, duration=[40, 70, 30, 200])
    response = client.post("/resize?animated&width=10&rotate=90&method=lanczos", content=file)
    frames = frames_of(response.content)
    assert [delay for _, delay in frames] == [40, 70, 30, 200]
    for (actual, _), (decoded, _) in zip(frames, frames_of(file), strict=True):
        expected = kernels.resize(np.rot90(decoded[:, :, :3], -1), (10, 30), "lanczos")
        assert np.array_equal(actual[:, :, :3], expected)


@pytest.mark.parametrize(("repeats", "plays"), [(None, 1), (0, 0), (3, 4)])
def test_a_gif_counts_repeats_where_the_others_count_plays(repeats, plays):
    def loop(file, format):
        return Image.open(io.BytesIO(animated(file, format=format))).info.get("loop")

    gif = as_gif((1, 1), [DOT] * 2, repeats)
    assert [loop(gif, format) for format in ("gif", "png", "webp")] == [repeats, plays, plays]
    assert loop(as_png((1, 1), [DOT] * 2, plays), "gif") == repeats
    assert loop(moving_square("WEBP", loop=plays)[1], "png") == plays


@pytest.mark.parametrize("format", ["gif", "png", "webp"])
def test_equal_frames_all_stay_and_delays_do_not_drift(format):
    frames = frames_of(animated(as_png((1, 1), [DOT._replace(delay=33)] * 30), format=format))
    assert (len(frames), sum(delay for _, delay in frames)) == (30, 990)


@pytest.mark.parametrize(
    "parameters", [{"format": "webp", "max_bytes": 900}, {"format": "png", "palette": 2}]
)
def test_other_parameters_apply_to_the_whole_animation(parameters):
    frames, file = moving_square("GIF")
    result = file_of(file, animated=True, **parameters)
    assert len(result) <= 900
    assert (
        np.abs(
            np.array([each[:, :, :3] for each, _ in frames_of(result)]) - frames.astype(int)
        ).mean()
        < 4
    )


def test_smart_gravity_holds_still():
    frames, file = moving_square("GIF")
    result = frames_of(animated(file, width=32, height=32, fit="cover", gravity="smart"))
    assert np.array_equal([each[:, :, :3] for each, _ in result], frames[:, :, :32])


def test_many_sizes(client):
    response = client.post(
        "/resize/many?sizes=48x,24x&animated&format=gif", content=moving_square("GIF")[1]
    )
    archive = zipfile.ZipFile(io.BytesIO(response.content))
    shapes = {
        name: [each.shape for each, _ in frames_of(archive.read(name))]
        for name in archive.namelist()
    }
    assert shapes == {"48x.gif": [(16, 48, 4)] * 4, "24x.gif": [(8, 24, 4)] * 4}


@pytest.mark.parametrize("kind", ["gif", "jpeg", "tiff frames", "jpeg mpo frames"])
@pytest.mark.parametrize("format", ["png", "webp", "gif", "source"])
def test_a_still_or_pages_give_a_still(kind, format):
    assert file_of(sample(kind), animated=True, format=format) == file_of(
        sample(kind), format=format
    )


def test_a_default_image_that_is_no_frame_is_left_out():
    first, *rest = (Image.new("RGB", (4, 4), colour) for colour in ("red", "lime", "blue"))
    file = saved(first, "PNG", save_all=True, append_images=rest, default_image=True)
    assert [each[0, 0].tolist() for each, _ in frames_of(animated(file))] == [
        [0, 255, 0, 255],
        [0, 0, 255, 255],
    ]


@pytest.mark.parametrize("format", ["jpeg", "avif"])
def test_formats_that_hold_a_still_are_refused(format):
    with pytest.raises(ParameterError, match="gif, png or webp"):
        animated(sample("gif frames"), format=format)


def test_all_frames_count_towards_the_limits_and_the_estimate():
    _, file = moving_square("GIF", count=20)  # of 3,072 pixels each
    options = options_of(animated=True)
    with pytest.raises(InputTooLargeError, match="20 frames"):
        open_pipeline(Settings(max_input_pixels=61_439)).prepare(identify(file), options)
    with pytest.raises(OutputTooLargeError, match="61,440 pixels"):
        open_pipeline(Settings(max_output_pixels=61_439)).prepare(identify(file), options)
    with pytest.raises(InputTooLargeError, match="5,001 frames"):
        prepare(as_png((1, 1), [DOT] * 5001), animated=True)
    extra = prepare(file, animated=True, width=960).peak_bytes - prepare(file, width=960).peak_bytes
    assert extra > 19 * 960 * 320 * 4


@pytest.mark.parametrize("source", ["GIF", "PNG", "WEBP", "AVIF"])
def test_a_damaged_later_frame_is_refused(source, client):
    _, file = moving_square(source)
    assert_problem(
        client.post("/resize?animated&width=9", content=file[:-25]), 422, "damaged_image"
    )


def test_a_png_with_fewer_frames_than_it_says_is_refused():
    file = as_png((1, 1), [DOT] * 3)
    with pytest.raises(DamagedImageError, match="fewer frames"):
        animated(file[: file.rindex(b"fcTL") - 4])


def test_the_corpus_against_opencv():
    import cv2

    compared = 0
    for path in sorted(need_corpus().glob("wild/*.[gw][ie][fb]*")):
        is_read, theirs = cv2.imreadanimation(str(path))
        if is_read and len(theirs.frames) > 1:
            ours = frames_of(animated(path.read_bytes()))
            for (actual, _), frame in zip(ours, theirs.frames, strict=True):
                expected = cv2.cvtColor(
                    frame, cv2.COLOR_BGRA2RGBA if frame.shape[2] == 4 else cv2.COLOR_BGR2RGBA
                )
                assert np.abs(visible(actual) - visible(expected)).mean() < 0.5, path.name
            compared += 1
    assert compared >= 4


@pytest.mark.parametrize("plays", [0, 1, 3])
def test_an_avif_counts_plays_by_the_length_of_its_track(plays):
    file = bytearray(moving_square("AVIF", duration=[40, 70, 30, 200])[1])
    header, edits = file.index(b"tkhd") + 4, file.index(b"elst") + 4
    assert (file[header], file[edits]) == (1, 1)  # both have 64-bit times
    if plays:
        length = int.from_bytes(file[edits + 8 : edits + 16])
        file[header + 28 : header + 36] = (plays * length).to_bytes(8)
    assert Image.open(io.BytesIO(animated(bytes(file), format="webp"))).info["loop"] == plays
