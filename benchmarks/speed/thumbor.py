"""Real thumbor with our engine, beside thumbor with its own."""

import io
import statistics
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from PIL import Image

from benchmarks.measure import race, require_alike
from benchmarks.report import Section, Target, lead, table
from benchmarks.workloads import Workload
from harness.server import serving
from harness.thumbor import as_seen, get, thumbor

_URLS = "300x200", "fit-in/320x320", "1280x0", "400x400/filters:format(webp)"


def run(workloads: Sequence[Workload]) -> Section:
    files = {each.data: each.label.split(" to ")[0] for each in workloads if " to " in each.label}
    rows, leads = [], []
    with (
        tempfile.TemporaryDirectory() as name,
        serving() as fourtap,
        thumbor(Path(name), ENGINE="fourtap_client.thumbor", FOURTAP_URL=fourtap.url) as ours,
        thumbor(Path(name)) as own,
    ):
        for data, label in files.items():
            Path(name, "image").write_bytes(data)
            cells = []
            for url in _URLS:
                calls = {"ours": partial(get, ours, f"{url}/image")}
                calls["own"] = partial(get, own, f"{url}/image")
                actual, expected = (Image.open(io.BytesIO(call())) for call in calls.values())
                require_alike(url, as_seen(actual), as_seen(expected), mean_levels=6)
                ms = race(calls, rounds=5)
                leads.append(ms["own"] / ms["ours"])
                cells.append(f"{ms['ours']:.0f} / {ms['own']:.0f}, {lead(leads[-1])}")
            rows.append([label, *cells])
        if "left an image to Pillow" in ours.log.read_text():
            raise RuntimeError("the engine fell back, so this is not fourtap's time")
    return Section(
        table(["ms: ours / its own", *(f"`{url}`" for url in _URLS)], rows),
        [Target("thumbor, against its own engine", statistics.geometric_mean(leads), at_least=2)],
    )
