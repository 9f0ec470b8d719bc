"""Seeded baseline JPEGs of every kind that our decoders take, and spoiled ones."""

from random import Random

import cv2
import numpy as np

from harness.synthetic import photo_like, saved
from kernels.jpeg import markers
from kernels.jpeg.progressive import read_progression
from kernels.jpeg.scan import Window, read_scan
from tests.support.cases import noise

_SAMPLINGS = [getattr(cv2, f"IMWRITE_JPEG_SAMPLING_FACTOR_{name}") for name in (444, 422, 420, 440)]


def scan_of(file):
    return read_scan(file, markers.header(file))


def progression_of(file):
    return read_progression(file, markers.header(file))


def window_in(scan, shrink):
    random = Random(scan.width * scan.height + shrink)
    (left, right), (top, bottom) = (
        sorted(random.sample(range(side + 1), 2)) for side in (scan.width, scan.height)
    )
    return Window(shrink, left, top, right, bottom)


def random_jpeg(seed, longest=400, progressive=False):
    random = Random(seed)
    width, height = (
        random.choice([random.randint(1, 20), *random.choices(range(1, longest), k=3)])
        for _ in "xy"
    )
    pixels = noise(width, height, 3, seed) if seed % 7 == 0 else photo_like(width, height, seed)
    if random.random() < 0.4:  # where lanes may never meet
        pixels[random.randrange(height) :, random.choice([0, random.randrange(width)]) :] = 255
    pixels = pixels[:, :, :1] if random.random() < 0.2 else pixels
    optimise, interval = random.random() < 0.5, random.choice([0, 0, 0, 1, 7, 200, 400])
    if random.random() < 0.2:
        tables = [random.choices(range(1, random.choice([4, 99])), k=64) for _ in range(2)]
        options = {"optimize": optimise, "restart_marker_blocks": interval, "qtables": tables}
        return saved(pixels, "JPEG", subsampling=seed % 3, progressive=progressive, **options)
    options = {
        cv2.IMWRITE_JPEG_QUALITY: random.choice([5, 50, 85, 95, 100]),
        cv2.IMWRITE_JPEG_PROGRESSIVE: progressive,
        cv2.IMWRITE_JPEG_OPTIMIZE: optimise,
        cv2.IMWRITE_JPEG_RST_INTERVAL: interval,
        cv2.IMWRITE_JPEG_SAMPLING_FACTOR: random.choice(_SAMPLINGS),
    }
    return cv2.imencode(".jpg", pixels, np.ravel(list(options.items())))[1].tobytes()


def spoiled_jpeg(seed, longest=200, progressive=False):
    """With a sound header."""
    file, random = random_jpeg(seed, longest, progressive), Random(-seed)
    at = random.randrange(markers.header(file)[-1].end, len(file))
    junk = random.choice([b"", b"\xff\0\xff\0\xff\0", b"\xff\xd1", random.randbytes(1), bytes(40)])
    return file[:at] + junk + file[at + random.choice([0, 1, 1, 9, len(file)]) :]
