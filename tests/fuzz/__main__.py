"""Fuzzes the readers: python -m tests.fuzz SECONDS [TARGET...]. Findings stay in build/fuzz."""

import sys
from concurrent.futures import ThreadPoolExecutor

from harness.server import ROOT
from tests.fuzz.fuzzers import C_TARGETS, TARGETS, fuzz, line_coverage

FOLDER = ROOT / "build/fuzz"


def main(seconds, targets):
    def one(target):
        return fuzz(target, FOLDER / target, f"-max_total_time={seconds}", seeds=120)

    with ThreadPoolExecutor() as pool:
        results = list(pool.map(one, targets))
    for target, result in zip(targets, results, strict=True):
        print(
            f"{target}:", *result.stderr.splitlines()[-60 if result.returncode else -2 :], sep="\n"
        )
    if folders := [FOLDER / target for target in targets if target in C_TARGETS]:
        for file, share in line_coverage(folders).items():
            print(f"{file}: {share:.0f}% of its lines")
    return any(result.returncode for result in results)


sys.exit(main(int(sys.argv[1]), sys.argv[2:] or TARGETS))
