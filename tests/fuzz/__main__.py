"""Fuzzes the C that reads uploads: python -m tests.fuzz SECONDS. Findings stay in build/fuzz."""

import sys
from concurrent.futures import ThreadPoolExecutor

from benchmarks.server import ROOT
from tests.fuzz.fuzzers import TARGETS, fuzz


def main(seconds):
    def one(target):
        return fuzz(target, ROOT / "build/fuzz" / target, f"-max_total_time={seconds}", seeds=120)

    with ThreadPoolExecutor() as pool:
        results = list(pool.map(one, TARGETS))
    for target, result in zip(TARGETS, results, strict=True):
        print(
            f"{target}:", *result.stderr.splitlines()[-60 if result.returncode else -2 :], sep="\n"
        )
    return any(result.returncode for result in results)


sys.exit(main(int(sys.argv[1])))
