"""Builds and runs both targets of the Dockerfile with buildah, as root, with no container engine.

It needs no registry: the Python base images are stood in for by Debian's own Python.
"""

import json
import os
import re
import shutil
import ssl
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

from harness.server import ROOT, serving
from harness.tools import run
from tests.support.drawings import TEXT, WORD, pdf, svg
from tests.support.pictures import corners, decoded, quadrants
from tests.support.samples import sample
from tests.support.service import ask

TARGETS = "cpu", "gpu"
PATIENCE = 1800


class Buildah:
    """With a store of its own, so that the stand-ins never pass for the real bases."""

    def __init__(self, folder):
        self.command = (
            *("env", "BUILDAH_ISOLATION=chroot", "buildah", "--storage-driver", "vfs"),
            *("--root", str(folder / "store"), "--runroot", str(folder / "run")),
        )

    def __call__(self, *arguments, check=True):
        return run(*self.command, *arguments, check=check, timeout=PATIENCE)

    @contextmanager
    def container(self, image):
        name = self("from", "--pull-never", image).stdout.strip()
        try:
            yield name
        finally:
            self("rm", name)


def make_bases(buildah, folder):
    full, slim = re.findall(r"^FROM (python:\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    version, suite = re.fullmatch(r"python:([\d.]+)-(\w+)", full).groups()
    root = folder / "root"
    run("debootstrap", "--variant=minbase", suite, root, timeout=PATIENCE)
    stages = {
        slim: [f"python{version}-venv", "ca-certificates"],
        full: [f"python{version}-dev", "gcc", "libc6-dev"],
    }
    (root / "usr/local/bin/python").symlink_to(f"/usr/bin/python{version}")
    for name, packages in stages.items():
        install = "apt-get", "install", "--yes", "--no-install-recommends", *packages
        run("chroot", root, *install, env={"DEBIAN_FRONTEND": "noninteractive"}, timeout=PATIENCE)
        run("chroot", root, "apt-get", "clean")
        with buildah.container("scratch") as container:
            buildah("add", container, root, "/")
            buildah("config", "--env", "PATH=/usr/local/bin:/usr/bin:/bin", container)
            buildah("commit", "--format", "docker", container, f"docker.io/library/{name}")


def build(buildah, target):
    # pip trusts what this machine trusts, as behind a company's proxy.
    bundle = "/etc/ssl/certs/ca-certificates.crt"
    trust = "--volume", f"{ssl.get_default_verify_paths().cafile or bundle}:{bundle}:ro"
    options = "--format", "docker", "--pull-never", "--target", target, "--tag", target
    buildah("build", *options, *trust, ROOT)


def check(buildah, target):
    config = json.loads(buildah("inspect", "--type", "image", target).stdout)["Docker"]["config"]
    with buildah.container(target) as container:
        inside = "run", "--cap-drop", "ALL", "--env", "FOURTAP_HOST=127.0.0.1"
        inside += "--env", "FOURTAP_INPUT_FORMATS=all"
        command = *buildah.command, *inside, container, "--", *config["Entrypoint"], *config["Cmd"]
        with serving(command) as server:
            port = "--env", f"FOURTAP_PORT={server.port}"
            health_check = *inside, *port, container, "--", *config["Healthcheck"]["Test"][1:]
            buildah(*health_check)
            for kind in ("jpeg", "heic"):
                response = ask(server, "/resize?width=24", sample(kind))
                assert response.headers["x-backend"] == "native", response.text
                assert np.abs(corners(decoded(response.content)) - corners(quadrants())).max() < 9
            for file in (svg(TEXT), pdf((b"/MediaBox[0 0 200 100]", WORD))):
                assert decoded(ask(server, "/resize?scale=2&flatten", file).content).min() < 50
            assert "seccomp" in ask(server, "/health").json()["sandbox"]
            reasons = ask(server, "/health").json()["unavailable"]
            assert ("not installed" in reasons["cuda"]) == (target == "cpu"), reasons
            family = psutil.Process(server.process.pid).children(recursive=True)
            service = next(each for each in family if each.name() == "fourtap")
            assert set(service.uids()) == {10001}
            service.terminate()
            assert server.process.wait(30) == 0
        assert buildah(*health_check, check=False).returncode == 1
    return buildah("images", "--format", "{{.Size}}", target).stdout.strip()


def main():
    if os.geteuid() or not all(map(shutil.which, ("buildah", "debootstrap"))):
        sys.exit("image-check needs root, and: apt-get install buildah debootstrap")
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="fourtap-image-", dir="/var/tmp") as name:
        folder = Path(name)
        folder.chmod(0o755)  # the image's user must reach its root
        buildah = Buildah(folder)
        make_bases(buildah, folder)
        for target in TARGETS:
            build(buildah, target)
            size = check(buildah, target)
            print(f"{target}: {size}; passed after {time.monotonic() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
