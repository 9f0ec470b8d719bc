"""The first request after start-up, and one after a quiet minute, beside warm ones."""

import io
import statistics
import time
from contextlib import ExitStack
from time import perf_counter

import pillow_heif
from PIL import Image

from benchmarks.report import Section, Target, table
from harness.server import Server, post, serving
from harness.synthetic import made_up, saved

_QUIET_SECONDS = 60
_SERVERS = 5
_WARM_REQUESTS = 9
# Requests come apart, as on a quiet site, so that warm ones do not find everything in the caches.
_PAUSE_SECONDS = 0.2


def _cases() -> dict[str, tuple[str, bytes]]:
    pillow_heif.register_heif_opener()
    photo = Image.open(io.BytesIO(made_up(1600, 1200, "BMP", blur=4)))
    heic = saved(photo, "HEIF", tile_size=512, enc_params={"preset": "ultrafast"})
    return {
        "2 MP JPEG to 800 px PNG": ("/resize?width=800", saved(photo, "JPEG")),
        "2 MP JPEG to 800 px WebP": ("/resize?width=800&format=webp", saved(photo, "JPEG")),
        "2 MP WebP to 800 px PNG": ("/resize?width=800", saved(photo, "WEBP")),
        "2 MP HEIC to 800 px PNG": ("/resize?width=800", heic),
    }


def _milliseconds(server: Server, path: str, file: bytes) -> float:
    time.sleep(_PAUSE_SECONDS)
    with server.connect() as connection:
        start = perf_counter()
        post(connection, path, file)
        return (perf_counter() - start) * 1000


def _warm_milliseconds(server: Server, path: str, file: bytes) -> float:
    return statistics.median(_milliseconds(server, path, file) for _ in range(_WARM_REQUESTS))


def run() -> Section:
    """Each case has servers of its own, because a server has only one first request."""
    cases, rows, ratios = _cases(), [], []
    with ExitStack() as stack:
        servers = {
            name: [stack.enter_context(serving()) for _ in range(_SERVERS)] for name in cases
        }
        without_reuse = stack.enter_context(serving(helper_reuse="false"))

        def once_each() -> dict[str, float]:
            return {
                name: statistics.median(_milliseconds(each, *case) for each in servers[name])
                for name, case in cases.items()
            }

        first = once_each()
        time.sleep(_QUIET_SECONDS)
        quiet = once_each()
        for name, case in cases.items():
            warm = _warm_milliseconds(servers[name][0], *case)
            times = warm, first[name], quiet[name], _warm_milliseconds(without_reuse, *case)
            rows.append([name, *(f"{ms:.0f}" for ms in times)])
            ratios.append((first[name] / warm, quiet[name] / warm))
    heading = ["Median ms", "Warm", "First request", "After a quiet minute", "`HELPER_REUSE=false`"]
    worst_first, worst_quiet = map(max, zip(*ratios, strict=True))
    return Section(
        table(heading, rows),
        [
            Target("The first request against a warm one, at worst", worst_first, at_most=1.5),
            Target("After a quiet minute against a warm one, at worst", worst_quiet, at_most=1.5),
        ],
    )
