"""Real thumbor with our engine, beside thumbor with its own."""

import io
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.measure import race, require_alike
from benchmarks.report import Section, Target, lead, table
from benchmarks.server import THUMBNAILERS, Server, serving
from benchmarks.workloads import Workload
from kernels.samples import Pixels

_URLS = "300x200", "fit-in/320x320", "1280x0", "400x400/filters:format(webp)"


@contextmanager
def thumbor(folder: Path, **settings: object) -> Iterator[Server]:
    """Serves the files in `folder`, and stores nothing."""
    settings |= {
        "LOADER": "thumbor.loaders.file_loader",
        "FILE_LOADER_ROOT_PATH": str(folder),
        "STORAGE": "thumbor.storages.no_storage",
    }
    with tempfile.NamedTemporaryFile("w", suffix=".conf") as file:
        file.writelines(f"{name} = {value!r}\n" for name, value in settings.items())
        file.flush()
        command = str(THUMBNAILERS / "bin/thumbor"), "--ip", "127.0.0.1", "--conf", file.name
        with serving(command, folder) as server:
            yield server


def get(server: Server, path: str) -> bytes:
    with server.connect() as connection:
        connection.request("GET", f"/unsafe/{path}")
        response = connection.getresponse()
        if response.status != 200:
            raise RuntimeError(f"{path} gave {response.status}:\n{server.log.read_text()[-2000:]}")
        return response.read()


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


def as_seen(image: Image.Image) -> Pixels:
    """Premultiplied, so that colours which alpha hides do not count."""
    return np.asarray(image.convert("RGBA").convert("RGBa"))
