"""Runs a real thumbor on loopback."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image

from harness.server import THUMBNAILERS, Server, serving
from kernels.samples import Pixels


@contextmanager
def thumbor(folder: Path, **settings: object) -> Iterator[Server]:
    """Serves the files in `folder`, and stores nothing."""
    settings |= {
        "LOADER": "thumbor.loaders.file_loader",
        "FILE_LOADER_ROOT_PATH": str(folder),
        "STORAGE": "thumbor.storages.no_storage",
    }
    with tempfile.NamedTemporaryFile("w", suffix=".conf") as file:
        file.writelines(f"{name} = {value!r}\n" for name, value in settings.items())
        file.flush()
        command = str(THUMBNAILERS / "bin/thumbor"), "--ip", "127.0.0.1", "--conf", file.name
        with serving(command, folder) as server:
            yield server


def get(server: Server, path: str) -> bytes:
    with server.connect() as connection:
        connection.request("GET", f"/unsafe/{path}")
        response = connection.getresponse()
        if response.status != 200:
            raise RuntimeError(f"{path} gave {response.status}:\n{server.log.read_text()[-2000:]}")
        return response.read()


def as_seen(image: Image.Image) -> Pixels:
    """Premultiplied, so that colours which alpha hides do not count."""
    return np.asarray(image.convert("RGBA").convert("RGBa"))
