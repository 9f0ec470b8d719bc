"""Builds and runs the libFuzzer targets, under ASan and UBSan."""

import json
import struct
import sys
from importlib.util import find_spec
from pathlib import Path

from harness.server import ROOT
from harness.synthetic import saved
from harness.tools import (
    PYTHON_HEADERS,
    SANITIZERS,
    need_module,
    need_program,
    run,
    sanitized_python,
    shared_library,
)
from kernels.jpeg.scan import Window
from kernels.jpeg.tables import packed_header
from tests.support.cases import noise
from tests.support.drawings import MODERN, pdf, svg
from tests.support.imgproxy_urls import EVERY_OPTION
from tests.support.jpegs import progression_of, random_jpeg, scan_of, window_in
from tests.support.lzw_streams import gif_stream, streaky, tiff_stream
from tests.support.samples import KINDS, sample


def _jpeg_header(scan, number):
    """The target takes the factor, and the kind of output, from the place of the former."""
    shrink = 1 << number % 4
    window = window_in(scan, shrink) if number % 5 < 2 else Window.whole(scan, shrink)
    header = packed_header(scan, window)
    return header[:8] + struct.pack("i", number) + header[12:]


def _jpeg_seed(number):
    file = random_jpeg(number, 160)
    if number % 5 == 1:  # with no restart markers, and some longer than the decoder's window
        side = 420 if number % 15 == 1 else 200
        pixels = noise(side, side, 3, number)
        pixels[side * 2 // 3 :] = 255
        file = saved(pixels, "JPEG", quality=95, subsampling=number % 3, optimize=number % 2)
    elif number % 20 == 8:
        file = sample("jpeg 440")
    return _jpeg_header(scan_of(file), number) + scan_of(file).data


def _progressive_seed(number):
    scan, passes = progression_of(random_jpeg(number, 100, progressive=True))
    return _jpeg_header(scan, number) + bytes([len(passes)]) + passes.tobytes() + scan.data


def _png_seed(number):
    return noise(1 + 97 * number, 1, 3, number).tobytes()


def _lzw_seed(number):
    pixels = streaky(number)
    height, width, channels = pixels.shape
    if number % 5 == 0:
        return struct.pack(">BBH", 5, height, width - 1) + gif_stream(pixels)
    step = channels * (number % 3 > 0)
    return struct.pack(">BBH", step, height, width * channels - 1) + tiff_stream(pixels, step > 0)


# Each target's folder of kernels, and its seeds.
C_TARGETS = {
    "jpeg": ("jpeg", _jpeg_seed),
    "progressive": ("jpeg", _progressive_seed),
    "png": ("png", _png_seed),
    "lzw": ("lzw", _lzw_seed),
}
TARGETS = [*C_TARGETS, "files", "urls"]


def fuzz(target, folder, *options, seeds=45, root=ROOT):
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    if target == "files":
        return _fuzz_files(folder, corpus, *options)
    if target == "urls":
        return _fuzz_urls(folder, corpus, *options)
    kernels, make_seed = C_TARGETS[target]
    for number in range(seeds):
        (corpus / f"seed-{number}").write_bytes(make_seed(number))
    sources = [path for path in root.glob(f"kernels/{kernels}/*.c") if path.name != "module.c"]
    flags = *SANITIZERS, "-fsanitize=fuzzer", "-fwrapv", "-DFOURTAP_FUZZING", "-Wall", "-Werror"
    flags += "-fprofile-instr-generate", "-fcoverage-mapping"
    program = folder / "fuzzer"
    run(need_program("clang"), *flags, root / f"tests/fuzz/{target}.c", *sources, "-o", program)
    options = "-timeout=20", "-max_len=300000", *options
    return run(program, corpus, *options, cwd=folder, check=False, timeout=None)


def _fuzz_files(folder, corpus, *options):
    need_module("atheris")
    for kind in KINDS:
        (corpus / kind).write_bytes(sample(kind))
    for number, drawing in enumerate((pdf(), svg(), svg(MODERN))):
        (corpus / f"drawing-{number}").write_bytes(drawing)
    for name in ("jpeg", "png", "lzw", "planes"):
        flags = *SANITIZERS, "-fsanitize=fuzzer-no-link", "-fwrapv", PYTHON_HEADERS
        shared_library("clang", folder / f"{name}.so", *flags, *ROOT.glob(f"kernels/{name}/*.c"))
    environment = sanitized_python() | {"PYTHONPATH": str(ROOT)}
    # Any other ASan would hide the coverage. It needs libstdc++ to follow libheif's exceptions.
    runtime = Path(find_spec("atheris").origin).parent.with_name("asan_with_fuzzer.so")
    environment["LD_PRELOAD"] = f"{runtime} libstdc++.so.6"
    environment["ASAN_OPTIONS"] += ":allocator_may_return_null=1"
    command = sys.executable, "-m", "tests.fuzz.files", corpus, "-timeout=100", "-max_len=20000"
    options = "-rss_limit_mb=6000", *options
    return run(*command, *options, cwd=folder, env=environment, check=False, timeout=None)


def _fuzz_urls(folder, corpus, *options):
    need_module("atheris")
    for number, option in enumerate(EVERY_OPTION):
        source = "YS5qcGc.png" if number % 2 else "plain/a%20b.jpg@webp"
        (corpus / f"seed-{number}").write_text(f"/unsafe/rs:fill:30:20/{option}/{source}")
    command = sys.executable, "-m", "tests.fuzz.urls", corpus, "-timeout=10", *options
    return run(*command, cwd=folder, env={"PYTHONPATH": str(ROOT)}, check=False, timeout=None)


def line_coverage(folders):
    """The share of each file's lines that the C targets run in those folders have reached."""
    merged, profiles = folders[0] / "all.profdata", (each / "default.profraw" for each in folders)
    run(need_program("llvm-profdata"), "merge", *profiles, "-o", merged)
    programs = (f"-object={each / 'fuzzer'}" for each in folders)
    report = run(
        need_program("llvm-cov"), "export", "-summary-only", f"-instr-profile={merged}", *programs
    )
    return {
        "/".join(file["filename"].split("/")[-2:]): file["summary"]["lines"]["percent"]
        for file in json.loads(report.stdout)["data"][0]["files"]
        if file["filename"].startswith(f"{ROOT}/kernels/")
        and file["summary"]["functions"]["count"]  # macros count where they are used
    }
