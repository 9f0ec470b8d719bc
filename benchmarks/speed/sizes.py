"""Bytes at an equal quality: `compression=small` beside libvips, and each format's CPU time."""

from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean

from app.imaging.formats import OUTPUT_FORMATS
from app.imaging.output import Output
from app.parameters import ONE_SIZE, query_pairs
from app.presets import read_options
from benchmarks.measure import least_cpu_ms
from benchmarks.quality import Point, bytes_at, curve_of, point_of, samples_in
from benchmarks.report import Section, Target, table
from benchmarks.speed.peers import single_threaded_libvips
from kernels.samples import Pixels

_SCORE = 78
_EFFORTS = "low", "medium", "high"
_ENCODERS = [
    *(f"format=jpeg&compression={each}" for each in ("fast", "small")),
    *(f"format={name}&effort={each}" for name in ("webp", "avif", "jxl") for each in _EFFORTS),
]


def _encode(pixels: Pixels, query: str, quality: int) -> bytes:
    options = read_options(query_pairs(query), ONE_SIZE)
    return OUTPUT_FORMATS[options.format].write(Output([pixels]), options, quality)


def _libvips_curve(pixels: Pixels) -> list[Point]:
    image = single_threaded_libvips().Image.new_from_array(pixels)
    qualities = 40, 60, 75, 82, 86, 89, 93, 97
    return curve_of(pixels, lambda q: bytes(image.jpegsave_buffer(Q=q, keep=0)), qualities)


def run_jpeg(folder: Path) -> Section:
    samples, rows = samples_in(folder), []
    shares: dict[str, tuple[float, ...]] = {}
    for name, pixels in (samples.held_out | samples.screenshots).items():
        fast, small = (partial(_encode, pixels, query) for query in _ENCODERS[:2])
        theirs, ours = _libvips_curve(pixels), curve_of(pixels, small, (60, 75, 85))
        sizes = [
            geometric_mean(p.nbytes / bytes_at(theirs, measure, getattr(p, measure)) for p in ours)
            for measure in ("score", "psnr")
        ]
        ms = least_cpu_ms({"fast": partial(fast, 85), "small": partial(small, 85)}, 40)
        shares[name] = *sizes, ms["small"] / ms["fast"]
        scores = f"{point_of(pixels, fast(85)).score:.1f} / {ours[-1].score:.1f}"
        rows.append([f"`{name}`", *(f"{each:.2f}" for each in shares[name]), scores])
    by_score, by_psnr, slower = map(
        geometric_mean, zip(*map(shares.__getitem__, samples.held_out), strict=True)
    )
    heading = ["At 720 px", "Bytes at an equal score", "At an equal PSNR", "Time, of `fast`'s"]
    return Section(
        table([*heading, "Scores at quality 85, `fast` / `small`"], rows),
        [
            Target("Small JPEG's bytes, of libvips's at an equal score", by_score, None, 0.88),
            Target("The same at an equal PSNR", by_psnr, None, 1),
            Target("Small JPEG's encoding time, of `fast`'s", slower, None, 2),
        ],
    )


def _at_the_score(pixels: Pixels, query: str) -> tuple[float, int]:
    """Return the bytes and the quality at which the score is reached."""
    encode, tried, low, high = partial(_encode, pixels, query), {}, 52, 100
    while high - low > 6:
        quality = (low + high) // 2
        tried[quality] = point_of(pixels, encode(quality))
        low, high = (quality, high) if tried[quality].score < _SCORE else (low, quality)
    return bytes_at(list(tried.values()), "score", _SCORE), (low + high) // 2


def _costs(pixels: Pixels) -> dict[str, tuple[float, int, float]]:
    """Return each encoder's share of the first one's bytes, its quality and its CPU time."""
    sizes, qualities = {}, {}
    for query in _ENCODERS:
        sizes[query], qualities[query] = _at_the_score(pixels, query)
    ms = least_cpu_ms({q: partial(_encode, pixels, q, qualities[q]) for q in _ENCODERS}, 7)
    return {q: (sizes[q] / sizes[_ENCODERS[0]], qualities[q], ms[q]) for q in _ENCODERS}


def run_formats(folder: Path) -> Section:
    by_photo, rows = [_costs(each) for each in samples_in(folder).held_out.values()], []
    for query in _ENCODERS:
        shares, qualities, times = zip(*(costs[query] for costs in by_photo), strict=True)
        share, quality, ms = geometric_mean(shares), fmean(qualities), fmean(times)
        rows.append([f"`{query}`", f"{share:.2f}", f"{ms:.0f}", f"{quality:.0f}"])
    return Section(table(["Encoder", "Bytes", "CPU ms", "At about `quality`"], rows))
