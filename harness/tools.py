"""Outside tools that some tests need. CI sets REQUIRE_TOOLS, so that there they cannot skip."""

import os
import shutil
import subprocess
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pytest

from harness.server import ROOT, THUMBNAILERS, clean_environment

PYTHON_HEADERS = f"-I{sysconfig.get_paths()['include']}"
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-O1", "-g")


def need(present: object, reason: str) -> None:
    if not present:
        (pytest.fail if os.environ.get("REQUIRE_TOOLS") else pytest.skip)(reason)


def need_module(name: str) -> None:
    need(find_spec(name), f"{name} is not installed; .ci/run installs it")


def need_program(name: str) -> str:
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])
    path = shutil.which(name, path=folders)
    need(path, f"{name} is not installed; .ci/run installs it")
    return str(path)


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
