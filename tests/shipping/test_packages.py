"""Each way to install, into a clean environment outside the checkout."""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import kernels
from harness.server import ROOT, serving
from harness.tools import need_module, need_program, run
from kernels.dispatch.selection import Backends
from tests.support.pictures import decoded, quadrants
from tests.support.samples import sample
from tests.support.service import ask, events

pytestmark = pytest.mark.slow

LEFTOVERS = shutil.ignore_patterns("*.so", "__pycache__")
PINNED = "--no-compile", "--constraint", ROOT / "constraints.txt"


@pytest.fixture(autouse=True, scope="module")
def only_with_the_ci_tools():
    need_module("build")


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A new repository of the tracked files, with the sdist and its wheel in dist/."""
    folder = tmp_path_factory.mktemp("sources")
    for name in run(need_program("git"), "ls-files").stdout.splitlines():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    author = "-c", "user.name=test", "-c", "user.email=test@localhost"
    for command in (["init"], ["add", "."], [*author, "commit", "--message", "Sources"]):
        run(need_program("git"), *command, cwd=folder)
    run(sys.executable, "-m", "build", cwd=folder)
    return folder


def pip(folder, *arguments, env=None):
    python = folder / "bin/python"
    run(sys.executable, "-m", "pip", "--python", python, *arguments, cwd=folder, env=env)


@pytest.fixture(scope="module")
def dependencies(sources, tmp_path_factory):
    """An environment with all that the wheel asks for, and nothing else."""
    folder = tmp_path_factory.mktemp("dependencies")
    run(sys.executable, "-m", "venv", "--without-pip", folder)
    pip(folder, "install", *PINNED, *sources.glob("dist/*.whl"))
    pip(folder, "uninstall", "--yes", "fourtap")
    return folder


@pytest.fixture
def install(dependencies, tmp_path):
    def into_a_copy(requirement, env=None):
        shutil.copytree(
            dependencies, tmp_path, symlinks=True, copy_function=os.link, dirs_exist_ok=True
        )
        pip(tmp_path, "install", *PINNED, requirement, env=env)
        return str(tmp_path / "bin/fourtap"), "serve"

    return into_a_copy


def assert_serves(server, backend, kind="png"):
    response = ask(server, "/resize?width=30", sample(kind))
    assert response.headers["x-backend"] == backend
    assert np.array_equal(decoded(response.content), kernels.resize(quadrants(), (30, 20)))
    pages = "/", "/docs", "/static/playground.js", "/static/swagger/swagger-ui-bundle.js"
    assert {ask(server, page).status_code for page in pages} == {200}


@pytest.mark.parametrize("pattern", ["dist/*.whl", "dist/*.tar.gz", ".git"])
def test_a_package_serves_on_the_native_backend(sources, install, tmp_path, pattern):
    (path,) = sources.glob(pattern)
    command = install(f"git+{sources.as_uri()}" if pattern == ".git" else path)
    assert list(tmp_path.glob("lib/*/site-packages/kernels/resample/resize.cu"))
    with serving(command, tmp_path) as server:
        assert_serves(server, "native")


def test_with_no_compiler_it_installs_and_says_why_numpy_is_in_use(sources, install, tmp_path):
    # A copy, as pip would otherwise reuse the wheel that it built from this path.
    sdist = shutil.copy(*sources.glob("dist/*.tar.gz"), tmp_path)
    with serving(install(sdist, env={"CC": "no-such-compiler"}), tmp_path) as server:
        assert_serves(server, "numpy")
        assert "C compiler" in ask(server, "/health").json()["unavailable"]["native"]
        assert '"warning"' in next(
            line for line in server.log.read_text().split("\n") if "to NumPy" in line
        )
        assert "C compiler" in events(server, "started")[0]["unavailable"]["native"]


def python_of_the_image(dockerfile):
    """That version if this machine has it, or else our own."""
    version = re.search(r"FROM python:([\d.]+)", dockerfile)[1]
    if program := shutil.which(f"python{version}"):
        script = "import sys; print(sys.executable)"
        found = run(program, "-c", script, env={"PYENV_VERSION": version}, check=False)
        return found.stdout.strip() or sys.executable
    return sys.executable


def test_the_dockerfiles_steps_give_a_working_service(tmp_path):
    """No container runs: the build stages' COPY and RUN lines are replayed in a folder."""
    context, prefix = tmp_path / "src", tmp_path / "opt"
    context.mkdir()
    dockerfile = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    dockerfile = dockerfile.replace("/opt/fourtap", str(prefix))
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)

    build_stages = dockerfile.partition(" AS runtime")[0]
    for instruction, rest in re.findall(r"^(COPY|RUN) (?!--from)(.*)", build_stages, re.MULTILINE):
        if instruction == "RUN":
            python = shlex.quote(python_of_the_image(dockerfile))
            run("sh", "-c", re.sub(r"^python\b", python, rest), cwd=context, timeout=500)
            continue
        *names, target = rest.split()
        assert set(names) <= set(allowed)
        for name in names:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, context / target, ignore=LEFTOVERS)
            else:
                shutil.copy(ROOT / name, context / target)
    shutil.rmtree(context)

    def command(*patterns):
        found = (re.search(pattern + r" (\[.*)", dockerfile, re.MULTILINE) for pattern in patterns)
        program, *arguments = (word for match in found for word in json.loads(match[1]))
        return str(Path(prefix, "bin", program)), *arguments

    health_check = command("^HEALTHCHECK .* CMD")
    with serving(command("^ENTRYPOINT", "^CMD"), tmp_path) as server:
        assert_serves(server, Backends().backend.name, "jxl")
        assert "not installed" not in str(ask(server, "/health").json()["unavailable"])
        run(*health_check, env={"FOURTAP_PORT": str(server.port)})
    assert run(*health_check, env={"FOURTAP_PORT": str(server.port)}, check=False).returncode == 1
    shutil.rmtree(prefix)  # a gigabyte
