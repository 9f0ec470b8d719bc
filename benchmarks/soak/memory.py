"""Memory over many requests, under a tight budget, and beside the estimates that admit work."""

import io
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from random import Random

import numpy as np
import pillow_heif
from PIL import Image

from app.helpers.config import HELPER_BYTES
from app.imaging.formats import INPUT_FORMATS, OUTPUT_FORMATS
from app.imaging.loading.input_file import identify
from app.parameters import ONE_SIZE
from app.presets import read_options
from app.settings import Settings
from app.startup import open_pipeline
from benchmarks.report import Section, Target, table
from harness.server import post, serving, status_of
from harness.synthetic import made_up, saved
from kernels import METHODS

_WARM_UP, _REQUESTS = 2_000, 10_000
_BUDGET = 2 << 30
_BLURRED_SVG = b"""<svg viewBox="0 0 30 20"><filter id="f"><feGaussianBlur stdDeviation="1"/>
</filter><circle cx="15" cy="10" r="12" opacity=".5" filter="url(#f)"/></svg>"""


def growth() -> Section:
    pillow_heif.register_heif_opener()
    files = [made_up(1600, 1200, "JPEG"), made_up(1200, 900, "PNG"), b"%PDF-1.7"]
    files += [made_up(640, 480, name) for name in ("JPEG", "WEBP", "GIF", "AVIF", "HEIF", "TIFF")]
    files += [file[: len(file) // 2] for file in files[:2]]

    def request(seed: int) -> int:
        random = Random(seed)
        width, method = random.randint(16, 700), random.choice(list(METHODS))
        route = random.choice(
            [f"/resize?width={width}"] * 8 + [f"/resize/many?sizes={width}x,x99", "/info?"]
        )
        format = random.choices(["png", "jpeg", "webp", "avif"], [30, 10, 2, 1])[0]
        return status_of(server, f"{route}&method={method}&format={format}", random.choice(files))

    with serving() as server, ThreadPoolExecutor(4) as clients:
        list(clients.map(request, range(_WARM_UP)))
        warm = server.memory(), server.memory("VmHWM")
        statuses = Counter(clients.map(request, range(_WARM_UP, _WARM_UP + _REQUESTS)))
        after = server.memory(), server.memory("VmHWM")
    if statuses.keys() != {200, 415, 422}:
        raise RuntimeError(f"the mixed requests got {statuses}")
    rows = [
        [label, *(f"{nbytes / 1e6:.0f}" for nbytes in pair)]
        for label, pair in ((f"After {_WARM_UP:,}", warm), (f"After {_REQUESTS:,} more", after))
    ]
    percent = 100 * (after[0] / warm[0] - 1)
    return Section(
        table(["Mixed requests", "Resident MB", "Peak MB"], rows),
        [Target(f"Memory growth over {_REQUESTS:,} requests", percent, at_most=10, unit="%")],
    )


def large_jobs() -> Section:
    png = made_up(10_000, 10_000, "PNG", blur=256)  # smooth enough to fit the upload limit
    with (
        serving(memory_budget_bytes=_BUDGET, concurrency=8) as server,
        ThreadPoolExecutor(8) as clients,
    ):
        idle = server.memory()
        statuses = Counter(
            clients.map(lambda _: status_of(server, "/resize?width=2000", png), range(8))
        )
        above = (server.memory("VmHWM") - idle) / 2**20
    answers = ", ".join(f"{count} x {status}" for status, count in sorted(statuses.items()))
    unclear = statuses.total() - sum(statuses[status] for status in (200, 429, 503))
    return Section(
        f"Eight 100 MP PNGs of {len(png) / 1e6:.0f} MB at once, with eight worker threads "
        f"and a 2 GiB budget, were answered {answers}.",
        [
            Target(
                "Eight 100 MP PNGs: neither done nor clearly refused", unclear, at_most=0, unit=""
            ),
            Target("Eight 100 MP PNGs: peak above idle", above, at_most=_BUDGET >> 20, unit=" MiB"),
        ],
    )


def thumbnails() -> Section:
    """Of the largest usual uploads, in the formats that are shrunk as they are read."""
    pillow_heif.register_heif_opener()
    photo = Image.open(io.BytesIO(made_up(8192, 6144, "BMP", blur=64)))
    tiled = {"tile_size": 512, "enc_params": {"preset": "ultrafast"}}
    files = {
        "48 MP tiled HEIC": saved(photo.crop((0, 0, 8064, 6048)), "HEIF", **tiled),
        "50 MP lossy WebP": saved(photo, "WEBP", method=0),
        "50 MP striped TIFF": saved(photo, "TIFF", compression="tiff_lzw", tiffinfo={317: 2}),
    }
    rows, targets = [], []
    for label, data in files.items():
        with serving() as server, server.connect() as connection, ThreadPoolExecutor(1) as client:
            idle = peak = server.all_memory()
            answer = client.submit(post, connection, "/resize?width=320", data)
            while not wait([answer], timeout=0.005).done:
                peak = max(peak, server.all_memory())
            answer.result()
        above = (peak - idle - len(data)) / 1e6
        rows.append([label, f"{len(data) / 1e6:.0f}", f"{above:.0f}"])
        targets.append(Target(f"{label}: above idle", above, at_most=150, unit=" MB"))
    markdown = table(["To 320 px", "Upload MB", "Further MB, with its helper"], rows)
    return Section(f"{markdown}\n\n{_idle_helper()}", targets)


def _idle_helper() -> str:
    with serving() as server, server.connect() as connection:
        post(connection, "/resize?width=8", made_up(64, 64, "WEBP"))
        template, helper = server.template().memory_info(), server.helpers()[0].memory_full_info()
    return (
        f"Apart from shared code, the template holds {(template.rss - template.shared) / 1e6:.0f} "
        f"MB, and an idle helper a further {helper.uss / 1e6:.0f} MB."
    )


def estimates() -> Section:
    pillow_heif.register_heif_opener()
    pipeline = open_pipeline(Settings(backend="numpy", input_formats=tuple(INPUT_FORMATS)))
    photo = Image.open(io.BytesIO(made_up(3000, 2000, "BMP")))
    translucent = Image.merge("RGBA", (*photo.split(), photo.getchannel(0)))
    grain = Image.fromarray(np.random.default_rng(0).integers(0, 256, (2000, 3000, 4), np.uint8))
    cases = {
        "JPEG": (saved(photo, "JPEG"), {"draft": "false"}),
        "Progressive JPEG": (saved(photo, "JPEG", progressive=True, subsampling=0), {}),
        "CMYK JPEG": (saved(photo.convert("CMYK"), "JPEG"), {"draft": "false"}),
        "PNG": (saved(translucent, "PNG", compress_level=1), {}),
        "WebP": (saved(translucent, "WEBP", lossless=True, method=0, quality=0), {}),
        "GIF": (saved(photo.convert("P"), "GIF", transparency=0), {}),
        "AVIF": (saved(translucent, "AVIF", speed=10, subsampling="4:4:4"), {}),
        "HEIC": (saved(translucent, "HEIF", enc_params={"preset": "ultrafast"}), {}),
        "TIFF": (saved(translucent, "TIFF", compression="tiff_lzw", strip_size=1 << 30), {}),
        "BMP": (saved(photo, "BMP"), {}),
        "A scan in a PDF": (saved(photo, "PDF", resolution=300), {"width": "3000"}),
        "SVG, with a blurred layer": (_BLURRED_SVG, {"width": "3000"}),
        "`blur=10`": (saved(translucent, "TIFF"), {"width": "3000", "blur": "10"}),
    }
    for format in OUTPUT_FORMATS:  # Noise gives the largest output.
        cases[f"Noise to {format}"] = (
            saved(grain, "TIFF"),
            {"width": "3000", "format": format, "quality": "100"},
        )
    frames = [grain.crop((0, top, 3000, top + 250)) for top in range(0, 2000, 250)]
    film = saved(frames[0], "PNG", save_all=True, append_images=frames[1:], compress_level=0)
    for format in ("png", "webp", "gif"):
        cases[f"8 frames to {format}"] = film, {"width": "3000", "format": format, "animated": "1"}
    rows, worst = [], 0.0
    for label, (data, parameters) in cases.items():
        parameters = {"width": "320"} | parameters
        options = read_options(parameters.items(), ONE_SIZE)
        spec = pipeline.prepare(identify(data), options)
        estimate = len(data) + spec.peak_bytes + HELPER_BYTES * spec.needs_helper
        used = _peak_added_by("/resize?" + "&".join(map("=".join, parameters.items())), data)
        worst = max(worst, used / estimate)
        rows.append([label, f"{estimate / 1e6:.0f}", f"{used / 1e6:.0f}"])
    return Section(
        table(["One 6 MP request", "Estimated MB", "Used MB"], rows),
        [Target("Memory used, of the estimate, at worst", 100 * worst, at_most=100, unit="%")],
    )


def _peak_added_by(path: str, data: bytes) -> int:
    with (
        serving(timeout_seconds=110, input_formats="all") as server,
        server.connect() as connection,
        ThreadPoolExecutor(1) as client,
    ):
        idle, helpers = server.memory(), server.helper_peaks()
        answer = client.submit(post, connection, path, data)
        # A helper may end with its request, and its peak can be read only while it lives.
        while not wait([answer], timeout=0.005).done:
            helpers |= server.helper_peaks()
        answer.result()
        helpers |= server.helper_peaks()
        return server.memory("VmHWM") - idle + sum(helpers.values())
