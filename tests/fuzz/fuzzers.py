"""Builds and runs the libFuzzer targets, under ASan and UBSan."""

from benchmarks.server import ROOT
from kernels.jpeg.tables import packed_header
from tests.support.cases import noise
from tests.support.jpegs import random_jpeg, scan_of
from tests.support.tools import SANITIZERS, need_program, run


def _jpeg_seed(number):
    # A few are longer than the decoder's window.
    scan = scan_of(random_jpeg(number, 900 if number % 14 == 7 else 160))
    return packed_header(scan, 2 << number % 3) + scan.data


def _png_seed(number):
    return noise(1 + 97 * number, 1, 3, number).tobytes()


TARGETS = {"jpeg": _jpeg_seed, "png": _png_seed}


def fuzz(target, folder, *options, seeds=30, root=ROOT):
    corpus, program = folder / "corpus", folder / "fuzzer"
    corpus.mkdir(parents=True, exist_ok=True)
    for number in range(seeds):
        (corpus / f"seed-{number}").write_bytes(TARGETS[target](number))
    sources = [path for path in root.glob(f"kernels/{target}/*.c") if path.name != "module.c"]
    flags = *SANITIZERS, "-fsanitize=fuzzer", "-fwrapv", "-DFOURTAP_FUZZING", "-Wall", "-Werror"
    run(need_program("clang"), *flags, root / f"tests/fuzz/{target}.c", *sources, "-o", program)
    options = "-timeout=20", "-max_len=300000", *options
    return run(program, corpus, *options, cwd=folder, check=False, timeout=None)
