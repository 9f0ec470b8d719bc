"""Our shrink-on-load beside libjpeg-turbo's, on one thread."""

from functools import partial
from pathlib import Path
from statistics import geometric_mean

import simplejpeg

from benchmarks.measure import race, require_alike
from benchmarks.report import Section, Target, lead, table
from kernels.jpeg import markers, native
from kernels.jpeg.scan import Window, read_scan, shrunk
from kernels.samples import Pixels

_GOALS = {2: 1.7, 4: 2.3, 8: 2.3}


def run(folder: Path) -> Section:
    rows, leads = [], {shrink: list[float]() for shrink in _GOALS}
    for path in sorted(folder.glob("*.jp*g")):
        data = path.read_bytes()
        scan = read_scan(data, markers.header(data))
        if scan is None or not native.can_decode(scan) or len(scan.components) == 1:
            continue
        rows.append([f"`{path.name}`"])
        for shrink in _GOALS:
            size = {
                "min_width": shrunk(scan.width, shrink),
                "min_height": shrunk(scan.height, shrink),
            }
            ours, theirs = (
                partial(_ours, data, shrink),
                partial(simplejpeg.decode_jpeg, data, **size),
            )
            require_alike(f"{path.name} at 1/{shrink}", ours(), theirs(), mean_levels=4)
            ms = race({"ours": ours, "theirs": theirs}, 21)
            leads[shrink].append(ms["theirs"] / ms["ours"])
            rows[-1].append(f"{ms['ours']:.1f} / {ms['theirs']:.1f} ({lead(leads[shrink][-1])})")
    targets = [
        Target(
            f"JPEG decoding at 1/{shrink}, against libjpeg-turbo",
            geometric_mean(each),
            _GOALS[shrink],
        )
        for shrink, each in leads.items()
        if each
    ]
    return Section(table(["File", *(f"1/{shrink}" for shrink in _GOALS)], rows), targets)


def _ours(data: bytes, shrink: int) -> Pixels:
    scan = read_scan(data, markers.header(data))
    pixels = native.decode(scan, Window.whole(scan, shrink)) if scan else None
    if pixels is None:
        raise RuntimeError("our decoder found an anomaly")
    return pixels
