"""Builds both targets of the Dockerfile with podman, and runs in_containers.py on them, as root.

It needs no registry: Debian's own Python and nginx stand in for the base images. podman gets a
store of its own, so that they never pass for the real ones. The checks run in a network namespace
of their own, so that their bridges and published ports leave the machine's network alone.
"""

import os
import re
import shutil
import ssl
import sys
import tempfile
from functools import partial
from pathlib import Path
from subprocess import call

from harness.server import ROOT
from harness.tools import run

PACKAGES = "podman runc netavark aardvark-dns catatonit iptables iproute2 debootstrap"
PATH = "ENV PATH=/usr/local/bin:/usr/bin:/usr/sbin:/bin"
# crun does not support every machine's cgroups, and the default limits may exceed the machine's.
CONFIGURATION = """
[containers]
default_ulimits = ["nofile=4096:4096", "nproc=4096:4096"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "{folder}/tmp"
[network]
network_backend = "netavark"
network_config_dir = "{folder}/networks"
"""
STORAGE = '[storage]\ndriver = "overlay"\ngraphroot = "{folder}/store"\nrunroot = "{folder}/run"\n'

patiently = partial(run, timeout=1800)


def make_stand_ins(folder):
    full, slim = re.findall(r"^FROM (python:\S+)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    version, suite = re.fullmatch(r"python:([\d.]+)-(\w+)", full).groups()
    root = folder / "root"
    patiently("debootstrap", "--variant=minbase", "--include=ca-certificates", suite, root)
    (root / "usr/local/bin/python").symlink_to(f"/usr/bin/python{version}")
    (nginx,) = re.findall(r"image: (nginx:\S+)", (ROOT / "docker-compose.yml").read_text())
    # Each has the packages of the one before it.
    for name, packages, changes in (
        (slim, [f"python{version}-venv"], []),
        (full, [f"python{version}-dev", "gcc", "libc6-dev"], []),
        (nginx, ["nginx-light"], ["--change", 'CMD ["nginx", "-g", "daemon off;"]']),
    ):
        install = "apt-get", "install", "--yes", "--no-install-recommends", *packages
        (root / "usr/sbin/policy-rc.d").write_text("#!/bin/sh\nexit 101\n")  # No service may start.
        (root / "usr/sbin/policy-rc.d").chmod(0o755)
        patiently("chroot", root, *install, env={"DEBIAN_FRONTEND": "noninteractive"})
        run("chroot", root, "apt-get", "clean")
        patiently("tar", "-C", root, "-cf", folder / "root.tar", ".")
        tag = f"docker.io/library/{name}"
        patiently("podman", "import", "--change", PATH, *changes, folder / "root.tar", tag)


def build(target, *tags):
    # pip trusts what this machine trusts, as behind a company's proxy.
    bundle = "/etc/ssl/certs/ca-certificates.crt"
    trust = "--volume", f"{ssl.get_default_verify_paths().cafile or bundle}:{bundle}:ro"
    options = "--format", "docker", "--pull-never", "--network", "host", "--target", target
    patiently("podman", "build", *options, *(f"--tag={tag}" for tag in tags), *trust, ROOT)


def configure(folder):
    for variable, text in (
        ("CONTAINERS_CONF", CONFIGURATION),
        ("CONTAINERS_STORAGE_CONF", STORAGE),
    ):
        (folder / variable).write_text(text.format(folder=folder))
        os.environ[variable] = str(folder / variable)


def run_checks(*options):
    checks = sys.executable, "-m", "pytest", "-v", "tests/shipping/in_containers.py", *options
    return call(["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh", *checks])


def main():
    if os.geteuid() or not all(map(shutil.which, ("podman", "runc", "debootstrap", "ip"))):
        sys.exit(f"image-check needs root, and: apt-get install {PACKAGES}")
    with tempfile.TemporaryDirectory(prefix="fourtap-", dir="/var/tmp") as name:
        configure(Path(name))
        try:
            print("Making the stand-in base images", flush=True)
            make_stand_ins(Path(name))
            print("Building both images", flush=True)
            build("cpu", "fourtap:cpu")
            build("gpu", "fourtap")
            print(run("podman", "images", "fourtap").stdout, flush=True)
            return run_checks()
        finally:
            run("podman", "rm", "--all", "--force", "--time", "0", check=False)
            run("umount", Path(name, "store/overlay"), check=False)


if __name__ == "__main__":
    sys.exit(main())
