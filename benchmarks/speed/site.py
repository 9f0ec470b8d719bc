"""The eight requests that a real site makes, with a phone's photo and a web-sized one."""

import io
from collections.abc import Sequence
from functools import partial
from statistics import geometric_mean

import numpy as np
from PIL import Image

from app.imaging.colour import icc
from benchmarks.measure import race
from benchmarks.report import Section, Target, lead, table
from benchmarks.speed.peers import single_threaded_libvips
from benchmarks.speed.whole_requests import compare
from benchmarks.workloads import Workload
from harness.synthetic import saved
from kernels.colour.convert import converted

_DISPLAY_P3 = bytes(single_threaded_libvips().Image.profile_load("p3"))
_PHONE_TO_JPEG = "Phone to a 1280 px JPEG"


def requests(workloads: Sequence[Workload]) -> list[Workload]:
    largest = max(workloads, key=lambda each: ("JPEG" in each.label, len(each.data)))
    photo, exif = Image.open(io.BytesIO(largest.data)).convert("RGB"), Image.Exif()
    exif[0x0112] = 6
    phone, web = (
        saved(photo.resize(size, Image.Resampling.LANCZOS), "JPEG", **settings)
        for size, settings in (
            ((4032, 3024), {"quality": 92, "icc_profile": _DISPLAY_P3, "exif": exif}),
            ((1600, 1200), {"quality": 85}),
        )
    )
    tile = "&height=300&fit=cover&format=jpeg"
    return [
        Workload(label, largest.file, data, width, query)
        for label, data, width, query in (
            ("Phone to a 300x300 `cover` JPEG", phone, 300, tile),
            (_PHONE_TO_JPEG, phone, 1280, "&format=jpeg"),
            ("Phone to a 1280 px PNG", phone, 1280, ""),
            ("Phone to a 640 px WebP", phone, 640, "&format=webp"),
            ("Web to a 300x300 `cover` JPEG", web, 300, tile),
            ("Web to a 1080 px JPEG", web, 1080, "&format=jpeg"),
            ("The same with `sharpen=1`", web, 1080, "&format=jpeg&sharpen=1"),
            ("Web to a 640 px WebP", web, 640, "&format=webp"),
        )
    ]


def run(workloads: Sequence[Workload]) -> Section:
    rows, leads = [], {}
    for workload in requests(workloads):
        ours, theirs = compare(workload, ("fourtap", "libvips to sRGB")).values()
        leads[workload.label] = ours.rate / theirs.rate
        rates = f"{ours.rate:.1f}", f"{theirs.rate:.1f}"
        rows.append([workload.label, *rates, lead(leads[workload.label])])
    mean, gain = geometric_mean(leads.values()), _colour_gain(requests(workloads)[-1].data)
    rows.append(["The geometric mean", "", "", lead(mean)])
    note = f"Our colour kernel alone is {gain:.0f} times as fast as LittleCMS through Pillow."
    return Section(
        f"{table(['Requests a second', 'fourtap', 'libvips', 'Our lead'], rows)}\n\n{note}",
        [
            Target("A site's requests, against libvips", mean, 2.7),
            Target(f"{_PHONE_TO_JPEG}, against libvips", leads[_PHONE_TO_JPEG], 3),
            Target("Converting Display P3, against LittleCMS", gain, 8),
        ],
    )


def _colour_gain(file: bytes) -> float:
    pixels, tables = np.array(Image.open(io.BytesIO(file))), icc.tables_for(_DISPLAY_P3)
    assert tables
    ways = {"ours": partial(converted, tables), "theirs": partial(icc.converted, _DISPLAY_P3)}
    times = race({name: partial(way, pixels.copy()) for name, way in ways.items()}, rounds=5)
    return times["theirs"] / times["ours"]
