import numpy as np
import pytest
from PIL import Image

from harness.synthetic import photo_like, saved
from harness.tools import need_thumbnailers
from tests.support import profiles
from tests.support.pictures import exif, quadrants


@pytest.fixture(scope="session")
def pictures(tmp_path_factory):
    """A folder of files that look different whichever way they are turned, cut or shifted."""
    need_thumbnailers()
    detail = Image.fromarray(photo_like(151, 101)).resize((903, 601), Image.Resampling.BICUBIC)
    pixels = np.asarray(detail) // 2 + quadrants(903, 601) // 2
    image, alpha = Image.fromarray(pixels), np.clip(np.arange(903) - 200, 0, 255)
    credited = Image.Exif()
    credited[0x8298] = "A notice"
    files = {
        "a.jpg": saved(pixels, "JPEG", quality=95, exif=credited),
        "p3.jpg": saved(pixels, "JPEG", quality=95, icc_profile=profiles.rgb(profiles.P3)),
        "grey.jpg": saved(image.convert("L"), "JPEG"),
        "cmyk.jpg": saved(image.convert("CMYK"), "JPEG"),
        "a.png": saved(pixels, "PNG"),
        "alpha.png": saved(np.dstack([pixels, np.tile(alpha, (601, 1))]).astype("u1"), "PNG"),
        "turned6.png": saved(pixels, "PNG", exif=exif(6)),
        "opaque.png": saved(image.convert("RGBA"), "PNG"),
        "indexed.png": saved(image.quantize(), "PNG"),
        "mark.png": saved(quadrants(30, 20), "PNG"),
        "a.webp": saved(pixels, "WEBP"),
        "a.gif": saved(image, "GIF", save_all=True, append_images=[image.rotate(9)], duration=50),
        **{f"turned{n}.jpg": saved(pixels, "JPEG", quality=95, exif=exif(n)) for n in range(2, 9)},
    }
    files["cut.jpg"] = files["a.jpg"][: len(files["a.jpg"]) // 2]
    folder = tmp_path_factory.mktemp("pictures")
    for name, file in files.items():
        (folder / name).write_bytes(file)
    return folder
