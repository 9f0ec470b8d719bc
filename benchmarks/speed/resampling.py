"""`kernels.resize` on one CPU thread, beside OpenCV and fast_image_resize (cykooz.resizer)."""

from collections.abc import Callable
from functools import partial
from statistics import geometric_mean

import cv2
import numpy as np

import kernels
from benchmarks.measure import race, require_alike
from benchmarks.report import Section, Target, lead, table
from kernels.samples import Pixels

Shape = tuple[int, int]

SHAPES: tuple[tuple[Shape, Shape], ...] = (
    ((4272, 2848), (852, 568)),
    ((1068, 712), (320, 213)),
    ((1920, 1080), (1280, 720)),
    ((960, 540), (1920, 1080)),
)
_GOALS = {"bilinear": 1.2, "triangle": 1.2, "lanczos": 1.0, "nearest": 1.0}
_ROUNDS = 25


def noise(size: Shape, channels: int) -> Pixels:
    # Clear of 0 and 255: the peers clip between passes, and lose colour under faint alpha.
    return np.random.default_rng(0).integers(64, 192, (size[1], size[0], channels), np.uint8)


def run() -> Section:
    cv2.setNumThreads(1)
    rows, targets = [], []
    for method, goal in _GOALS.items():
        peer = "OpenCV" if method == "bilinear" else "cykooz.resizer"
        leads = []
        for channels in (1, 3, 4):
            cells, ratios = _row(method, channels, alpha=False)
            rows.append([f"`{method}`, {channels}", peer, *cells])
            leads += ratios
        targets.append(Target(f"`{method}`, against {peer}", geometric_mean(leads), goal))
        if least := {"bilinear": 1, "nearest": 0.9}.get(method):
            targets.append(Target("The same, in the worst cell", min(leads), least))
    for method, goal in (("triangle", 0.9), ("lanczos", 0.9)):
        cells, leads = _row(method, 4, alpha=True)
        targets.append(Target(f"Alpha-weighted `{method}`, in the worst cell", min(leads), goal))
        rows.append([f"`{method}`, 4, alpha-weighted", "cykooz.resizer", *cells])
    for channels in (1, 3, 4):
        floors = (race({"": noise(source, channels).max}, _ROUNDS)[""] for source, _ in SHAPES)
        rows.append([f"Reading the source once, {channels}", "", *(f"{ms:.2f}" for ms in floors)])
    shapes = ("{}x{} to {}x{}".format(*source, *target) for source, target in SHAPES)
    return Section(table(["Method, channels", "Peer", *shapes], rows), targets)


def _row(method: str, channels: int, alpha: bool) -> tuple[list[str], list[float]]:
    cells, leads = [], []
    for source, target in SHAPES:
        pixels = noise(source, channels)
        ours = partial(kernels.resize, pixels, target, method, backend="native", alpha=alpha)
        theirs, their_result = _peer(pixels, target, method, alpha)
        ms = race({"ours": ours, "theirs": theirs}, _ROUNDS)
        # For nearest, a position exactly between two pixels may go either way in floating point.
        allowed = 12 if method == "nearest" else 1
        require_alike(
            f"{method} to {target}", their_result().reshape(ours().shape), ours(), allowed
        )
        leads.append(ms["theirs"] / ms["ours"])
        cells.append(f"{ms['ours']:.2f} / {ms['theirs']:.2f} ({lead(leads[-1])})")
    return cells, leads


def _peer(
    pixels: Pixels, target: Shape, method: str, alpha: bool
) -> tuple[Callable[[], object], Callable[[], Pixels]]:
    """The call to time, and one that gives its pixels."""
    if method == "bilinear":
        opencv = partial(cv2.resize, pixels, target, interpolation=cv2.INTER_LINEAR)
        return opencv, lambda: np.asarray(opencv())
    import cykooz_resizer as fir

    height, width, channels = pixels.shape
    kind = {1: fir.PixelType.U8, 3: fir.PixelType.U8x3, 4: fir.PixelType.U8x4}[channels]
    source, result = (
        fir.ImageData(width, height, kind, pixels.tobytes()),
        fir.ImageData(*target, kind),
    )
    if method == "nearest":
        algorithm = fir.ResizeAlg.nearest()
    else:
        tent = method == "triangle"
        algorithm = fir.ResizeAlg.convolution(
            fir.FilterType.bilinear if tent else fir.FilterType.lanczos3
        )
    resize = partial(fir.Resizer().resize, source, result, fir.ResizeOptions(algorithm, alpha))
    return resize, lambda: np.frombuffer(result.get_buffer(), np.uint8)
