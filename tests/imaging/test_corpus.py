"""Other people's files, from the folder that FOURTAP_CORPUS names."""

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import png
import pytest
from PIL import Image

from app.errors import FourtapError
from app.imaging.images import as_image
from app.imaging.loading import decoding
from app.imaging.loading.input_file import identify
from harness.server import serving
from harness.synthetic import saved
from harness.tools import need_corpus
from kernels.jpeg import markers, serial
from kernels.jpeg import native as jpeg
from kernels.jpeg.scan import Window, read_scan
from tests.support.animations import frames_of, worst_trail
from tests.support.convert import file_of, pixels_of
from tests.support.drafts import losses_at_each_limit
from tests.support.drawings import SYSTEM_FONTS, need_fonts
from tests.support.jpegs import scan_of
from tests.support.oracle import from_linear
from tests.support.pictures import decoded, psnr
from tests.support.service import ask


@pytest.fixture
def corpus():
    return need_corpus()


@pytest.fixture(scope="module")
def reader_of_all():
    need_corpus(), need_fonts()
    with serving(input_formats="all", font_path=SYSTEM_FONTS) as server:
        yield server


def files(folder, pattern):
    found = sorted(folder.glob(pattern))
    assert found, f"{folder} has no {pattern}"
    return found


def index_of(folder):
    return list(csv.DictReader((folder / "index.tsv").read_text().splitlines(), delimiter="\t"))


def over_grey_and_alpha(image):
    pixels = np.asarray(image.convert("RGBA"), float)
    alpha = pixels[:, :, 3:] / 255
    return pixels[:, :, :3] * alpha + 128 * (1 - alpha), pixels[:, :, 3]


def complaint_about(folder, row):
    data = (folder / row["file"]).read_bytes()
    try:
        result = as_image(pixels_of(data, width=min(64, decoding.probe(identify(data)).size[0])))
    except FourtapError as refusal:
        return None if row["rule"] == "either" and refusal.status == 415 else str(refusal)
    if row["rule"] == "opens":
        return None if np.asarray(result).std() > 5 else "it is blank"
    if row["rule"] == "match":
        with Image.open(folder / "expected" / f"{row['file']}.png") as expected:
            if result.size != expected.size:
                return f"{result.size} in place of {expected.size}"
            pairs = zip(over_grey_and_alpha(result), over_grey_and_alpha(expected), strict=True)
        if (error := max(np.abs(a - b).mean() for a, b in pairs)) > float(row["tolerance"]):
            return f"off by {error:.2f}"
    return None


def test_every_wild_file_meets_its_rule(corpus):
    rows = index_of(corpus / "wild")
    complaints = {row["file"]: complaint_about(corpus / "wild", row) for row in rows}
    assert complaints
    assert {name: text for name, text in complaints.items() if text} == {}


@pytest.mark.parametrize("folder", ["reported", "faults", "drawings", "outputs", "exports"])
def test_every_reported_file_gives_its_right_result(corpus, reader_of_all, folder):
    rows = index_of(corpus / folder)
    assert rows
    for row in rows:
        data = (corpus / folder / row["file"]).read_bytes()
        response = ask(reader_of_all, f"/resize?{row['query']}", data)
        assert str(response.status_code) in row["status"].split(), row["file"]
        if response.status_code != 200:
            (named,) = re.findall(r"CgBI|RAW|CMYK", row["what is special"])[-1:]
            assert named in response.json()["detail"]
            continue
        image = Image.open(io.BytesIO(response.content)).convert("RGBA")
        assert "{}x{}".format(*image.size) == row["size"], row["file"]
        for box, least in re.findall(r"dark\((.*)\)>=(\d+)", row["pixels"]):
            luma = np.asarray(image.convert("L").crop([*map(int, box.split(","))]))
            assert np.count_nonzero(luma < 150) >= int(least), row["file"]
        for box, least in re.findall(r"mean\((.*)\)>=(\d+)", row["pixels"]):
            luma = np.asarray(image.convert("L").crop([*map(int, box.split(","))]))
            assert luma.mean() >= int(least), row["file"]
        for x, y, levels in re.findall(r"(\d+),(\d+)=(\S+)", row["pixels"]):
            for actual, level in zip(
                image.getpixel((int(x), int(y))), levels.split(","), strict=True
            ):
                low, _, high = level.partition("..")
                slack = 0 if high else int(row["tolerance"])
                assert int(low) - slack <= actual <= int(high or low) + slack, row["file"]


def test_the_outputs_that_have_no_row(corpus):
    def result(name, **parameters):
        return file_of((corpus / "outputs" / name).read_bytes(), **parameters)

    text = decoded(result("red_text.png", flatten=True))
    avif, webp = (decoded(result("red_text.png", format=f, quality=95)) for f in ("avif", "webp"))
    assert psnr(avif, text) >= 35
    assert webp[:, :, 0][(text[:, :, 0] > 200) & (text[:, :, 1] < 60)].mean() >= 190
    assert len(result("indexed_grows.png", width=750, palette="source")) < 108_000
    cut = partial(result, "cropped_screenshot.jpeg", crop="433,193,2017,1297", width=266)
    drafted, exact = decoded(cut()), decoded(cut(draft=False))
    assert psnr(drafted, exact) >= 45
    assert min(psnr(drafted[at], exact[at]) for at in (0, -1, np.s_[:, 0], np.s_[:, -1])) >= 35


def test_the_faults_that_have_no_row(corpus):
    def result(name, **parameters):
        return file_of((corpus / "faults" / name).read_bytes(), **parameters)

    for format, libvips_bytes in (("gif", 56_000), ("webp", 44_000)):
        film = result("small_changes_photo.gif", width=180, animated=True, format=format)
        assert len(film) < 1.3 * libvips_bytes
    trail = partial(result, "trail_on_blue.gif", width=200, animated=True)
    assert worst_trail(trail(format="webp"), trail(format="png")) <= 20
    source = (corpus / "faults/sixty_fps.webp").read_bytes()
    delays = [d for _, d in frames_of(result("sixty_fps.webp", animated=True, format="gif"))]
    assert min(delays) >= 20
    assert abs(sum(delays) - sum(delay for _, delay in frames_of(source))) <= 5
    texts = Image.open(io.BytesIO(result("credit_cp1252.jpg", metadata="copyright"))).text
    assert [*texts.values()] == ["\u0160imon O\u2019Example", "\xa9 2020\u20132024 Example"]
    page = scan_of((corpus / "faults/grey_page.jpg").read_bytes())
    assert jpeg.decode(page, Window.whole(page, 8)) is not None
    filled = (corpus / "faults/fill_byte_in_scan.jpeg").read_bytes()
    ours = jpeg.decode(scan_of(filled), Window.whole(scan_of(filled)))
    assert np.array_equal(ours, pixels_of(filled, jpeg_decoder="library"))


@pytest.mark.parametrize("exposure", [1, 0.45])
def test_smart_keeps_far_more_faces_than_the_centre(corpus, exposure):
    kept = Counter()
    for row in index_of(corpus / "portraits"):
        with Image.open(corpus / "portraits" / row["file"]) as image:
            pixels = (np.asarray(image) * exposure).astype(np.uint8)
        for axis, gravity in product((0, 1), ("center", "smart")):
            size, file = [*pixels.shape[1::-1]], saved(pixels, "BMP")
            face, size[axis] = float(row["face"].split(",")[axis]) * size[axis], size[axis] // 3
            part = pixels_of(file, width=size[0], height=size[1], fit="cover", gravity=gravity)
            whole, part = (each.swapaxes(0, 1 - axis) for each in (pixels, part))
            start = next(n for n in range(len(whole)) if np.array_equal(whole[n:][:9], part[:9]))
            kept[gravity] += 0.1 <= (face - start) / size[axis] <= 0.9
    assert kept["smart"] >= kept["center"] + 6


def as_pypng_reads(data):
    """RGBA from 0 to 255. sBIT is left aside, as the stored samples already span their range."""
    reader = png.Reader(bytes=data)
    reader.preamble()
    reader.sbit = None
    width, height, rows, info = reader.asRGBA()
    values = np.array(list(map(list, rows))).reshape(height, width, 4) / (2 ** info["bitdepth"] - 1)
    levels = values * 255
    if abs(info.get("gamma", 0.45455) - 0.45455) > 0.01:
        levels[:, :, :3] = from_linear(values[:, :, :3] ** (1 / info["gamma"]))
    return levels


def test_pngsuite_against_pypng(corpus):
    for path in files(corpus / "pngsuite", "*.png"):
        ours = np.asarray(as_image(pixels_of(path.read_bytes())).convert("RGBA"))
        assert np.abs(ours - as_pypng_reads(path.read_bytes())).max() < 1, path.name


def test_broken_pngs_are_refused_unless_only_a_checksum_is_wrong(corpus):
    for path in files(corpus / "pngsuite/broken", "*.png"):
        if path.stem in ("xcsn0g01", "xhdn0g08"):
            try:
                ours = pixels_of(path.read_bytes())
            except FourtapError:
                continue
            intact = corpus / "pngsuite" / f"bas{path.name[3:]}"
            assert np.array_equal(ours, pixels_of(intact.read_bytes()))
        else:
            with pytest.raises(FourtapError) as refusal:
                pixels_of(path.read_bytes())
            assert refusal.value.status in (415, 422)


@pytest.mark.parametrize("name", ["Landscape", "Portrait"])
def test_all_eight_orientations_give_one_picture(corpus, name):
    paths = files(corpus / "orientation", f"{name}_[1-8].jpg")
    first, *others = (pixels_of(path.read_bytes(), width=90).astype(int) for path in paths)
    assert [np.abs(other - first).mean() < 2 for other in others] == [True] * 7


@pytest.mark.parametrize("decoder", ["auto", "library"])
@pytest.mark.slow
def test_shrink_on_load_keeps_45_db_on_photographs(corpus, decoder):
    photos = [path.read_bytes() for path in files(corpus, "[pw]*/*.jpg")]
    for path in files(corpus / "photos", "lossless*crowd.png"):  # halving sharpens it
        with Image.open(path) as image:
            sharp = image.resize((image.width // 2 - 3, image.height // 2 - 1), Image.LANCZOS)
        photos += [saved(sharp, "JPEG", quality=93, subsampling=kind) for kind in (0, 1, 2)]
    for path in files(corpus / "wild", "*grayscale_prog.jpg"):  # as baseline, it is ours too
        with Image.open(path) as image:
            photos.append(saved(image, "JPEG", quality="keep"))
    losses = [loss for photo in photos for loss in losses_at_each_limit(photo, decoder)]
    assert len(losses) >= 80
    assert min(losses) >= 45


@pytest.mark.slow
def test_our_jpeg_coefficients_are_those_of_the_serial_decoder(corpus, native):
    compared = 0
    for path in files(corpus, "[opw]*/*.jpg"):
        data = path.read_bytes()
        scan = read_scan(data, markers.header(data))
        if scan and scan.is_usual and (ours := jpeg.coefficients(scan)) is not None:
            mcus = min(scan.mcus, 6000 // len(scan.block_components))  # Python is slow
            start = replace(scan, width=scan.mcu_size[0], height=scan.mcu_size[1] * mcus)
            expected = serial.coefficients(start)
            assert np.array_equal(ours[: len(expected)], expected), path.name
            assert jpeg.survey(scan).mcus == scan.mcus
            compared += 1
    assert compared >= 25
