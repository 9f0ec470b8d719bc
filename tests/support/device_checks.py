"""Seeded checks that a queue's kernels equal the CPU."""

import numpy as np
import simplejpeg

from harness.synthetic import photo_like, product_on_white
from kernels.colour import convert
from kernels.colour.tables import ColourTables, convert_in_numpy
from kernels.device.queue import DeviceImage, download
from kernels.jpeg import native
from kernels.jpeg.decode import UnsettledError, decode
from kernels.jpeg.scan import Window
from kernels.png import encode
from kernels.png.huffman import Code
from kernels.png.write import HostRaster
from kernels.resample.reference import NumpyBackend
from kernels.resample.resize import enqueue
from tests.support.cases import noise, random_case
from tests.support.jpegs import random_jpeg, scan_of, spoiled_jpeg, window_in


def check_resizing(queue, seeds):
    """Turned results and sources that are not packed, too."""
    for seed in seeds:
        pixels, plan, _ = random_case(seed)
        (expected,) = NumpyBackend().run(pixels, [plan])
        source, turned = DeviceImage.of(queue, pixels), seed % 3 == 0
        if seed % 4 == 0:
            planes = DeviceImage.of(queue, pixels.transpose(2, 0, 1))
            source = DeviceImage(
                planes, planes.address, pixels.shape, (*planes.strides[1:], planes.strides[0])
            )
        (actual,) = download(queue, [enqueue(queue, plan, source, turned)])
        assert np.array_equal(actual.swapaxes(0, 1) if turned else actual, expected), seed


def random_colour_tables(random):
    curves = np.linspace(0, 1, 256) ** random.uniform(1, 3, (3, 1))
    return ColourTables.of(curves, np.eye(3) + random.uniform(-0.8, 0.8, (3, 3)))


def check_colour(queue, seeds):
    """Cropped sources, too."""
    for seed in seeds:
        random = np.random.default_rng(seed)
        tables, (height, width) = random_colour_tables(random), random.integers(1, 60, 2)
        pixels = noise(width + 3, height + 2, 3 + seed % 2, seed)
        area = np.s_[seed % 3 :, seed % 4 :]
        source = DeviceImage.of(queue, pixels)[area]
        (actual,) = download(queue, [convert.enqueue(queue, tables, source)])
        convert_in_numpy(tables, pixels)
        assert np.array_equal(actual, pixels[area]), seed


def _agrees(queue, file, shrink):
    """False if the device leaves it to the CPU."""
    scan = scan_of(file)
    window = window_in(scan, shrink) if len(file) % 2 else Window.whole(scan, shrink)
    try:
        image = decode(queue, scan, window) if scan.data else None
    except UnsettledError:
        return False
    if image is None:
        return False
    space = "RGB" if len(scan.components) > 1 else "GRAY"
    expected = native.decode(scan, window)
    assert expected is not None, "it took what the C decoder leaves to the library"
    if shrink == 1:
        expected = simplejpeg.decode_jpeg(file, space, strict=False)[window.cells]
    assert np.array_equal(download(queue, [image])[0], expected), shrink
    return True


def check_decoding(queue, seeds):
    settled = [
        _agrees(queue, random_jpeg(seed, 250), 1 << (seed + n) % 4)
        for seed in seeds
        for n in (0, 2)
    ]
    assert sum(settled) > 0.9 * len(settled)


def check_products(queue, seeds):
    """On white, in any encoding."""
    assert all(_agrees(queue, product_on_white(seed), 1 << seed % 4) for seed in seeds)


def check_spoiled_decoding(queue, seeds):
    taken = [_agrees(queue, spoiled_jpeg(seed), 1 << seed % 2) for seed in seeds]
    assert 0 < sum(taken) < len(taken) / 2


def check_encoding(queue, seeds):
    for seed in seeds:
        width, height, channels = 1 + seed * 37 % 330, 1 + seed * 11 % 47, 1 + seed % 4
        pixels = noise(width, height, channels, seed) >> seed % 9
        if seed % 3:
            photo = photo_like(width, height, seed)
            pixels[...] = photo[:, :, [0, 1, 2, 0][:channels]] // (1 + seed % 5)
        code = Code(pixels.ravel() if seed % 5 else np.zeros(9999, np.uint8))
        band_bytes = 2000 if seed % 2 else encode.BAND_BYTES
        rasters = encode.DeviceRaster(queue, pixels, band_bytes=band_bytes), HostRaster(pixels)
        actual, expected = (b"".join(code.stream(each.packers(code.table))) for each in rasters)
        assert actual == expected, seed


CHECKS = {
    "resize": (check_resizing, range(3000, 3200)),
    "colour": (check_colour, range(24)),
    "decode": (check_decoding, range(50)),
    "products": (check_products, range(8)),
    "spoiled": (check_spoiled_decoding, range(100)),
    "encode": (check_encoding, range(50)),
}
