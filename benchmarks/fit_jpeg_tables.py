"""Fits the numbers of app/imaging/writers/jpeg_tables.py, and prints them.

It uses every other photograph of a folder, so that `make bench` can judge on the rest.
"""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import optimize

from app.imaging.writers.jpeg_tables import BASE_STEPS, TableShape
from benchmarks.quality import Point, bytes_at, curve_of, point_of, samples_in
from harness.synthetic import saved
from kernels.samples import Pixels

_FIRST_GUESS = TableShape(2.6, 2.6, 4.5, 1, 0.8, 0.8, 1.5)
_BASE_STEP = {"420": 6.0, "444": 4.0}
_EVALUATIONS = 80
# At an equal PSNR, a file that is larger than this share of the standard's costs a penalty.
_MAX_SHARE_AT_EQUAL_PSNR = 0.92


def _standard(pixels: Pixels, subsampling: str, quality: int) -> bytes:
    return saved(pixels, "JPEG", quality=quality, subsampling=":".join(subsampling))


def _ours(photos: Sequence[Pixels], shape: TableShape, step: float, sampling: str) -> list[Point]:
    settings = {"qtables": shape.tables(step, sampling), "subsampling": ":".join(sampling)}
    return [point_of(each, saved(each, "JPEG", optimize=True, **settings)) for each in photos]


def _cost(
    photos: Sequence[Pixels], curves: Sequence[list[Point]], shape: TableShape, subsampling: str
) -> float:
    points = _ours(photos, shape, _BASE_STEP[subsampling], subsampling)
    by_score, by_psnr = (
        fmean(
            point.nbytes / bytes_at(curve, measure, getattr(point, measure))
            for point, curve in zip(points, curves, strict=True)
        )
        for measure in ("score", "psnr")
    )
    return by_score + max(by_psnr - _MAX_SHARE_AT_EQUAL_PSNR, 0)


def _fit_shape(photos: Sequence[Pixels]) -> TableShape:
    def cost_for(subsampling: str) -> "partial[float]":
        qualities = 50, 70, 80, 86, 91, 95
        curves = [curve_of(p, partial(_standard, p, subsampling), qualities) for p in photos]
        return partial(_cost, photos, curves, subsampling=subsampling)

    cost, start = cost_for("420"), np.log(_FIRST_GUESS[:-1])
    options = {"maxfev": _EVALUATIONS, "initial_simplex": start + 0.4 * np.eye(7, 6)}
    found = optimize.minimize(
        lambda logs: cost(TableShape(*np.exp(logs))), start, method="Nelder-Mead", options=options
    )
    shape, cost = TableShape(*np.exp(found.x).round(2).tolist()), cost_for("444")
    # Whoever asks for 4:4:4 wants fine colour, so its steps are at most twice as coarse.
    return min((shape._replace(full_chroma=each) for each in (1, 1.3, 1.6, 2)), key=cost)


def _fit_step(photos: Sequence[Pixels], shape: TableShape, quality: int) -> float:
    subsampling = "444" if quality >= 90 else "420"
    wanted = fmean(point_of(each, _standard(each, subsampling, quality)).score for each in photos)

    def excess(log_step: float) -> float:
        return fmean(p.score for p in _ours(photos, shape, np.exp(log_step), subsampling)) - wanted

    return round(float(np.exp(optimize.brentq(excess, *np.log([0.3, 200]), xtol=0.03))), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of JPEG and PNG files")
    fitted = samples_in(parser.parse_args().photos).fitted
    photos = list(fitted.values())
    print(*fitted, shape := _fit_shape(photos), sep="\n", flush=True)
    for quality in list(BASE_STEPS)[1:-1]:  # At the two ends, every step is 255 or 1.
        print(f"{quality}: {_fit_step(photos, shape, quality)}", flush=True)


if __name__ == "__main__":
    main()
