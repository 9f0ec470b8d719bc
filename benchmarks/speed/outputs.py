"""The size, the error and the time of palettes and animations, beside libvips's."""

import io
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence

from app.settings import Settings
from app.startup import open_pipeline
from benchmarks.measure import race
from benchmarks.report import Section, Target, lead, table
from benchmarks.speed import films
from benchmarks.speed.features import convert
from benchmarks.speed.peers import single_threaded_libvips
from benchmarks.workloads import Workload

_WIDTH = 240
_SAVING = {"webp": ".webp[Q=80,keep=none]", "gif": ".gif[effort=1,keep=none]"}

Levels = NDArray[np.float32]


def run_palettes(workloads: Sequence[Workload]) -> Section:
    pipeline, pyvips = open_pipeline(Settings()), single_threaded_libvips()

    def theirs(file: bytes, bits: int) -> bytes:
        image = pyvips.Image.new_from_buffer(file, "")
        return bytes(image.pngsave_buffer(palette=True, bitdepth=bits, dither=0, keep="none"))

    rows, gaps, leads = [], [], []
    for name, data in {each.file: each.data for each in workloads}.items():
        file = convert(pipeline, data, "width=640")
        for bits in (4, 8):
            runners = {
                "ours": partial(convert, pipeline, file, f"scale=1&palette={1 << bits}"),
                "theirs": partial(theirs, file, bits),
            }
            results, ms = [run() for run in runners.values()], race(runners, rounds=3)
            decibels = [_psnr(_shown(each)[0], _shown(file)[0]) for each in results]
            gaps.append(decibels[1] - decibels[0])
            leads.append(ms["theirs"] / ms["ours"])
            cells = _pair(decibels, 1), _kilobytes(results), lead(leads[-1])
            rows.append([f"`{name}`", 1 << bits, *cells])
    return Section(
        table(["At 640 px", "Colours", "dB", "kB", "Our lead in time"], rows),
        [
            Target("Palettes: behind libvips, at worst", max(gaps), at_most=0.5, unit=" dB"),
            Target("Palettes: speed against libvips, at worst", min(leads), at_least=1),
        ],
    )


def run_animation(workloads: Sequence[Workload]) -> Section:
    pipeline, pyvips = open_pipeline(Settings()), single_threaded_libvips()
    photo = Image.open(io.BytesIO(workloads[0].data))

    def theirs(gif: bytes, saving: str) -> bytes:
        image = pyvips.Image.thumbnail_buffer(gif, _WIDTH, option_string="n=-1")
        return bytes(image.write_to_buffer(saving))

    rows, leads, sizes, growths = [], [], [], []
    for label, draw in films.KINDS.items():
        short, long = (films.film(draw, photo, count) for count in (10, 100))
        query = f"animated&width={_WIDTH}&format="
        # Each is judged against its own frames before encoding, as the filters differ.
        truths = convert(pipeline, long, query + "png"), theirs(long, ".webp[lossless,effort=0]")
        for format, saving in _SAVING.items():
            runners = {
                "ours": partial(convert, pipeline, long, query + format),
                "theirs": partial(theirs, long, saving),
                "short": partial(convert, pipeline, short, query + format),
            }
            files, ms = [runners["ours"](), runners["theirs"]()], race(runners, rounds=2)
            leads.append(ms["theirs"] / ms["ours"])
            sizes.append(len(files[0]) / len(files[1]))
            growths.append(ms["ours"] / ms["short"])
            faults = zip(*map(_faults, files, truths), strict=True)
            cells = (_pair(pair, digits) for pair, digits in zip(faults, (1, 0, 2), strict=True))
            rows.append([label, format, _kilobytes(files), *cells, lead(leads[-1])])
    return Section(
        table(["100 frames", "To", "kB", "dB", "Trail", "Flicker", "Our lead in time"], rows),
        [
            Target("Animation: bytes against libvips, at worst", max(sizes), at_most=1.3),
            Target("Animation: speed against libvips, at worst", min(leads), at_least=1),
            Target("Time for ten times the frames, at worst", max(growths), at_most=12),
        ],
    )


def _faults(file: bytes, truth: bytes) -> tuple[float, float, float]:
    """PSNR; the worst error where the picture has changed and then rests; mean flicker at rest."""
    shown, true = _shown(file), _shown(truth)
    is_still = (true[1:] == true[:-1]).all(axis=3)
    rests = is_still & np.maximum.accumulate(~is_still)
    trail = np.abs(shown - true)[1:][rests].max(initial=0)
    flicker = np.abs(np.diff(shown, axis=0))[is_still].sum() / max(3 * is_still.sum(), 1)
    return _psnr(shown, true), float(trail), float(flicker)


def _shown(file: bytes) -> Levels:
    """Over grey, every 40 ms, as an encoder may merge frames."""
    frames = []
    for frame in ImageSequence.Iterator(Image.open(io.BytesIO(file))):
        rgba = np.asarray(frame.convert("RGBA"), np.float32)
        over_grey = 128 + (rgba[:, :, :3] - 128) * rgba[:, :, 3:] / 255
        frames += [over_grey] * round(frame.info.get("duration", 40) / 40)
    return np.array(frames)


def _psnr(actual: Levels, expected: Levels) -> float:
    return float(10 * np.log10(255**2 / max(np.square(actual - expected).mean(), 1e-3)))


def _pair(numbers: Sequence[float], digits: int) -> str:
    return " / ".join(f"{number:.{digits}f}" for number in numbers)


def _kilobytes(files: Sequence[bytes]) -> str:
    return _pair([len(file) / 1000 for file in files], 0)
