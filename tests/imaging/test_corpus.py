"""Other people's files, from the folder that FOURTAP_CORPUS names."""

import csv
import re
from itertools import product

import numpy as np
import png
import pytest
from PIL import Image

from app.errors import FourtapError
from app.imaging import readers
from app.imaging.bands import as_image
from tests.support.convert import pixels_of, prepare
from tests.support.oracle import from_linear
from tests.support.pictures import decoded, psnr
from tests.support.tools import need_corpus


@pytest.fixture
def corpus():
    return need_corpus()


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
        result = as_image(pixels_of(data, width=min(64, readers.probe(data).size[0])))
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


def test_every_reported_file_gives_its_right_result(corpus, client):
    rows = index_of(corpus / "reported")
    assert rows
    for row in rows:
        data = (corpus / "reported" / row["file"]).read_bytes()
        response = client.post(f"/resize?{row['query']}", content=data)
        assert str(response.status_code) in row["status"].split(), row["file"]
        if response.status_code != 200:
            (named,) = re.findall(r"CgBI|RAW|CMYK", row["what is special"])[-1:]
            assert named in response.json()["detail"]
            continue
        image = as_image(decoded(response.content)).convert("RGBA")
        assert "{}x{}".format(*image.size) == row["size"], row["file"]
        for x, y, levels in re.findall(r"(\d+),(\d+)=(\S+)", row["pixels"]):
            for actual, level in zip(
                image.getpixel((int(x), int(y))), levels.split(","), strict=True
            ):
                low, _, high = level.partition("..")
                slack = 0 if high else int(row["tolerance"])
                assert int(low) - slack <= actual <= int(high or low) + slack, row["file"]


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


# Just over the ratios at which each factor is first allowed, where the loss is greatest.
LEAST_RATIOS = {
    "triangle": (4.02, 10.05, 24.1),
    "bicubic": (5.02, 13.05, 28.1),
    "lanczos": (5.02, 13.05, 28.1),
    "area": (8.04, 20.1, 48.2),
}


@pytest.mark.parametrize("method", LEAST_RATIOS)
def test_shrink_on_load_keeps_45_db_on_photographs(corpus, method):
    drafted = 0
    paths = files(corpus / "photos", "*.jpg") + files(corpus / "wild", "*.jpg")
    for path, ratio in product(paths, LEAST_RATIOS[method]):
        data = path.read_bytes()
        try:
            parameters = {"width": int(readers.probe(data).size[0] / ratio), "method": method}
            if prepare(data, **parameters).shrink == 1:
                continue
        except FourtapError:  # unsupported, or too small for this ratio
            continue
        drafted += 1
        full = pixels_of(data, draft=False, **parameters)
        assert psnr(pixels_of(data, **parameters), full) >= 45, (path.name, parameters)
    assert drafted >= 12
