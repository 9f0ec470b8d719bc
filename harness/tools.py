"""Outside tools that some tests need. CI sets REQUIRE_TOOLS, so that there they cannot skip."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pytest

from harness.server import ROOT, THUMBNAILERS, clean_environment

PYTHON_HEADERS = f"-I{sysconfig.get_paths()['include']}"
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1", "-g")


class _Identity(NamedTuple):
    """A program is this product if its answer to the flag matches the pattern."""

    product: str
    pattern: str
    flag: str = "--version"


_COMPILER = r"Free Software Foundation|clang version"
_IDENTITIES = {
    "aarch64-linux-gnu-gcc": _Identity("GCC for ARM64", r"^aarch64-\S*linux", "-dumpmachine"),
    "check-jsonschema": _Identity("check-jsonschema", r"check-jsonschema, version \d"),
    "chromedriver": _Identity("ChromeDriver", r"ChromeDriver \d"),
    "chromium": _Identity("Chromium", r"Chromium \d"),
    "clang": _Identity("Clang", r"clang version \d"),
    "convert": _Identity("ImageMagick", r"Version: ImageMagick \d", "-version"),
    "curl": _Identity("curl", r"libcurl/\d"),
    "fourtap": _Identity("fourtap", r"fourtap \d"),
    "g++": _Identity("a C++ compiler", _COMPILER),
    "gcc": _Identity("a C compiler", _COMPILER),
    "git": _Identity("Git", r"git version \d"),
    "hadolint": _Identity("hadolint", r"Haskell Dockerfile Linter"),
    "kubernetes-validate": _Identity("kubernetes-validate", r"--kubernetes-version", "--help"),
    "llvm-cov": _Identity("LLVM's", r"LLVM version \d"),
    "llvm-profdata": _Identity("LLVM's", r"LLVM profile data", "--help"),
    "make": _Identity("GNU Make", r"GNU Make \d"),
    "nginx": _Identity("nginx", r"nginx/\d", "-v"),
    "node": _Identity("Node.js", r"Usage: node \[options\]", "--help"),
    "pdftoppm": _Identity("Poppler's", r"Poppler Developers", "-v"),
    "podman-compose": _Identity("podman-compose", r"--podman-path", "--help"),
    "pre-commit": _Identity("pre-commit", r"pre-commit \d"),
    "qemu-aarch64": _Identity("QEMU", r"qemu-aarch64 version \d"),
    "schemathesis": _Identity("Schemathesis", r"schemathesis, version \d"),
    "setarch": _Identity("util-linux's", r"util-linux \d"),
    "unshare": _Identity("util-linux's", r"util-linux \d"),
}


def need(present: object, reason: str) -> None:
    if not present:
        (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)(reason)


def need_module(name: str) -> None:
    need(find_spec(name), f"{name} is not installed; .ci/run installs it")


def need_program(name: str) -> str:
    path = find_program(name)
    product = _IDENTITIES[name].product
    need(path, f"no {name} on PATH is {product}; .ci/run installs it")
    return str(path)


def find_program(name: str) -> str | None:
    """Return the first program of this name that proves to be the one that the tests mean."""
    own_folder = str(Path(sys.executable).parent)
    folders = [own_folder, *os.environ["PATH"].split(os.pathsep), "/usr/sbin"]
    paths = filter(None, (shutil.which(name, path=folder) for folder in folders))
    return next((path for path in paths if _is_genuine(path, _IDENTITIES[name])), None)


@cache
def _is_genuine(path: str, identity: _Identity) -> bool:
    try:
        result = run(path, identity.flag, check=False, timeout=60, input="", errors="replace")
    except (OSError, subprocess.TimeoutExpired):
        return False
    answer = (result.stdout + result.stderr).replace(path, "")  # An error may quote the path.
    return result.returncode == 0 and bool(re.search(identity.pattern, answer))


def need_thumbnailers() -> None:
    need((THUMBNAILERS / ".installed").exists(), "thumbor and Django are missing; .ci/run has them")


def need_corpus() -> Path:
    if not os.environ.get("FOURTAP_CORPUS"):
        pytest.skip("FOURTAP_CORPUS does not name a folder of test images")
    return Path(os.environ["FOURTAP_CORPUS"])


def run(
    *command: object,
    check: bool = True,
    cwd: Path = ROOT,
    env: dict[str, str] | None = None,
    timeout: float = 300,
    **options: Any,
) -> subprocess.CompletedProcess[Any]:
    options.setdefault("text", True)
    result = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=clean_environment({}) | (env or {}),
        capture_output=True,
        timeout=timeout,
        **options,
    )
    assert not check or result.returncode == 0, f"{result.stdout}\n{result.stderr}"
    return result


def shared_library(compiler: str, output: Path, *arguments: object, **options: Any) -> Path:
    run(need_program(compiler), "-shared", "-fPIC", "-o", output, *arguments, **options)
    return output


def sanitized_python() -> dict[str, str]:
    """Return the environment in which Python can load a library built with SANITIZERS."""
    runtime = run(need_program("gcc"), "-print-file-name=libasan.so").stdout.strip()
    need(os.path.isabs(runtime), "gcc has no AddressSanitizer here")
    return {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
