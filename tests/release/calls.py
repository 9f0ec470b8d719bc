"""Calls to the public interface, and what can be seen of each answer.

To record a release, copy this file, tests/support and harness into a checkout of it, and run:
PYTHONPATH=clients/python python -m tests.release.calls > COMMIT.json
"""

import hashlib
import io
import json
import re
import sys
import tempfile
import zipfile
from dataclasses import asdict
from itertools import product
from pathlib import Path
from urllib.parse import quote

import httpx
import numpy as np
from PIL import Image

import fourtap_client
import kernels
from harness.server import serving
from harness.synthetic import photo_like, saved
from harness.tools import run
from tests.support import drawings, profiles
from tests.support.cases import noise
from tests.support.pictures import corners, decoded, exif, png_claiming, png_of, quadrants
from tests.support.service import ask

METHODS = "triangle", "bilinear", "nearest", "nearest-floor", "area", "bicubic", "lanczos"
FITS = "fill", "inside", "outside", "cover", "contain"
QUERIES = [
    *(f"width=23&method={method}" for method in METHODS),
    *(f"width=70&height=19&fit={fit}&gravity=0.2,0.9" for fit in FITS),
    "scale=75%25&align=origin",
    "height=90&align=corners&linear=true",
    "width=300&enlarge=false&compression=small&draft=no",
    "width=20&height=40&fit=contain&gravity=south-west&background=ff800040",
    "width=9px&crop=3,5,20,11&height=",
]
TURNS = "rotate=90", "rotate=-90&flip=both", "flip=horizontal&orient=false", "flip=vertical"
FILES = (
    "gif",
    "source",
    "auto",
    "jpeg&progressive&subsampling=444",
    "webp&lossless",
    "gif&palette=4",
)
FILMS = "gif", "png", "webp", "jpeg"
LARGE = "draft=true", "draft=false", "method=bilinear", "method=nearest&crop=7,3,999,801"
REFUSED = [
    *(("/resize?" + query, "rgb.png") for query in ("", "widht=9", "width=0", "scale=9999")),
    *(("/resize?width=9", name) for name in ("empty", "pdf", "cut.png", "cut.jpg", "huge.png")),
    ("/resize/many", "rgb.png"),
    ("/thumbnail", "rgb.png"),
    ("/health", "rgb.png"),
]
WITHIN_ONE_LEVEL = "converted colours"
"""The key of pixels that may move by one level, as docs/pixels.md says of colour profiles."""
SETTINGS = {
    "backend": "numpy", "host": "127.0.0.1", "workers": 1, "token": "t", "max_upload_bytes": "9kB",
    "max_input_pixels": 3000, "max_output_pixels": 4000, "concurrency": 1, "queue": 3,
    "memory_budget_bytes": "32MiB", "timeout_seconds": 20,
}  # fmt: skip


def pictures():
    rgb, rgba = noise(61, 43), noise(61, 43, 4)
    return {
        "rgb.png": saved(rgb, "PNG"),
        "rgba.png": saved(rgba, "PNG", exif=exif(7)),
        "grey.png": png_of(noise(61, 43, 2), interlace=True),
        "deep.png": png_of(rgb.astype(int) * 256 + rgb[::-1], bitdepth=16),
        "deep grey.png": png_of(rgb[:, :, 0].astype(int) * 256 + rgb[:, :, 1], bitdepth=16),
        "turned.jpg": saved(rgb, "JPEG", exif=exif(6)),
        "a.webp": saved(rgba, "WEBP", lossless=True),
        "a.gif": saved(rgb[:, :, 0], "GIF"),
        "a.tif": saved(rgba, "TIFF", compression="tiff_lzw", exif=exif(8)),
        "a.bmp": saved(rgb, "BMP"),
        "a.ico": saved(rgba, "ICO", sizes=[(61, 43)], bitmap_format="bmp"),
    }


def digest(pixels):
    return f"{pixels.shape} {hashlib.sha256(pixels.tobytes()).hexdigest()[:16]}"


def seen_in(file):
    """Exact pixels of a PNG. An encoder's release may move a lossy file's by a little."""
    if file.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(file))
        return {name: seen_in(archive.read(name)) for name in archive.namelist()}
    if file.startswith(b"\x89PNG"):
        return digest(decoded(file))
    image = Image.open(io.BytesIO(file))
    colours = np.asarray(image.convert("RGB"))
    return f"{image.format} {image.size} {image.mode} {(corners(colours) > 128).tolist()}"


def seen_of(response):
    headers = response.headers
    seen = {"status": response.status_code, "media": headers["content-type"]}
    seen["headers"] = dict.fromkeys(headers, True)
    if "json" not in seen["media"]:
        size = headers["x-image-width"], headers["x-image-height"]
        return seen | {"size": "x".join(size), "body": seen_in(response.content)}
    varying = "detail", "request_id", "title"
    return seen | {key: key in varying or value for key, value in response.json().items()}


def requests():
    files = pictures()
    calls = list(product((f"/resize?{query}" for query in QUERIES), ["rgb.png", "rgba.png"]))
    calls += product(["/resize?width=31", "/info", "/resize/many?sizes=9x,x7,20x30"], files)
    calls += [(f"/resize?width=24&format={name}", "flat") for name in ("jpg", "webp", "avif")]
    calls += [("/resize/many?sizes=24x&format=jpeg&quality=95", "flat"), *REFUSED]
    files |= {"flat": saved(quadrants(), "PNG"), "empty": b"", "pdf": b"%PDF-1.4"}
    files |= {"cut.png": files["rgb.png"][:999], "cut.jpg": files["turned.jpg"][:999]}
    files["huge.png"] = png_claiming(30000, 30000)
    with serving() as server:
        seen = {f"{path} {name}": seen_of(ask(server, path, files[name])) for path, name in calls}
        form = httpx.Request("POST", server.url, files={"a": files["rgb.png"]}, data={"width": 12})
        seen["form"] = seen_of(ask(server, "/resize", form.read(), headers=form.headers))
        seen["health"] = dict.fromkeys(ask(server, "/health").json(), True)
        seen["ready"] = ask(server, "/ready").json()
        kinds = re.findall(r"# TYPE (fourtap_\w+) (\w+)", ask(server, "/metrics").text)
        return seen | {"metrics": dict(kinds)}


def settings():
    token, small = {"authorization": "Bearer t"}, saved(quadrants(), "WEBP", lossless=True)
    calls = {
        "within": ("width=9", small, token),
        "token": ("width=9", small, {}),
        "bytes": ("width=9", bytes(9001), token),
        "input": ("width=9", png_claiming(60, 60), token),
        "output": ("width=90", small, token),
    }
    with serving(**SETTINGS) as server:
        return {
            name: seen_of(ask(server, f"/resize?{query}", body, headers=headers))
            for name, (query, body, headers) in calls.items()
        }


def commands():
    lines = [
        "rgb.png -o out/a.png --width 20 --height 20 --fit cover --gravity north --linear",
        "--draft false --enlarge no rgba.png -o out/a.png --scale 50% --method lanczos",
        "rgb.png a.gif --output out --height 9 --align origin --crop 1,2,30,20 --compression small",
        "flat.png -o out/a.jpg --width 24 --quality 90 --background navy --linear=true",
        "rgb.png missing.png -o out --width 9 --format png",
        "rgb.png -o out/a.png",
    ]
    seen = {}
    for line in lines:
        with tempfile.TemporaryDirectory() as folder:
            for name, data in (pictures() | {"flat.png": saved(quadrants(), "PNG")}).items():
                Path(folder, name).write_bytes(data)
            command, path = (sys.executable, "-m", "app", "resize"), {"PYTHONPATH": str(Path.cwd())}
            status = run(*command, *line.split(), cwd=folder, env=path, check=False).returncode
            written = {file.name: seen_in(file.read_bytes()) for file in Path(folder).glob("out/*")}
            seen[line] = {"status": status, "files": sorted(written), **written}
    return seen


def library():
    seen = {"names": dict.fromkeys(kernels.__all__, True)}
    for name in ("ALIGNMENTS", "BACKENDS", "METHODS"):
        seen[name] = dict.fromkeys(getattr(kernels, name), True)
    options = [{}, {"alpha": False}, {"linear": True}, {"box": (0.5, 3, 200.25, 90)}]
    options += [{"align": "origin"}, {"align": "corners", "backend": "numpy"}]
    sizes = (41, 19), (300, 77), (3, 140)
    for method, channels, more in product(METHODS, (1, 2, 3, 4), options):
        results = (kernels.resize(noise(211, 97, channels), s, method, **more) for s in sizes)
        seen[f"{method} {channels} {more}"] = digest(np.concatenate([r.ravel() for r in results]))
    seen["two axes"] = digest(
        kernels.resize(noise(9, 9)[:, :, 0], (4, 5), "area", "center", "auto")
    )
    try:
        kernels.resize(np.zeros((2, 2)), (1, 1))
    except kernels.InvalidArgumentError as error:
        seen["bad array"] = [kind.__name__ for kind in type(error).__mro__]
    return seen


def controls():
    """What the second release added."""
    files = pictures() | {"flat": saved(quadrants(), "PNG")}
    frames = [Image.fromarray(np.rot90(quadrants(32, 32), turns)) for turns in range(3)]
    files["film"] = saved(frames[0], "GIF", save_all=True, append_images=frames[1:], duration=70)
    tags = Image.Exif()
    tags[0x013B] = "Ann"
    files["signed"] = saved(quadrants(), "JPEG", exif=tags, icc_profile=profiles.rgb(profiles.P3))
    files["photo"] = saved(photo_like(1203, 901), "JPEG")
    fit = quote('[{"operation":"fit","params":{"width":20,"height":20,"type":"png"}}]')
    calls = [
        *product((f"/resize?width=19&{query}" for query in TURNS), ["rgba.png", "turned.jpg"]),
        *product((f"/resize?width=24&format={query}" for query in FILES), ["flat"]),
        *product((f"/resize?width=16&animated&format={name}" for name in FILMS), ["film"]),
        *product((f"/resize?width=70&{query}" for query in LARGE), ["photo"]),
        ("/resize?width=24&profile=keep&metadata=copyright", "signed"),
        ("/resize?width=24&format=jpeg&max_bytes=20", "flat"),
        ("/info", "film"),
        (f"/imaginary/pipeline?operations={fit}", "turned.jpg"),
        ("/imaginary/pipeline?operations=[]", "flat"),
    ]
    with serving(jpeg_decoder="auto", gpu_stages="auto") as server:
        seen = {f"{path} {name}": seen_of(ask(server, path, files[name])) for path, name in calls}
        converted = ask(server, "/resize?width=24", files["signed"])
        seen["/resize?width=24 signed"] = seen_of(converted) | {
            WITHIN_ONE_LEVEL: decoded(converted.content).tobytes().hex(),
        }
        accept = {"accept": "image/avif,image/webp"}
        seen["auto"] = seen_of(ask(server, "/resize?format=auto", files["flat"], headers=accept))
        with fourtap_client.Client(server.url) as client:
            resized = client.resize(files["rgb.png"], width=9, gravity=(0.1, 0.2), linear=True)
            seen["client"] = {
                "names": dict.fromkeys(fourtap_client.__all__, True),
                "resize": f"{resized.media_type} {resized.height} {seen_in(resized.data)}",
                "many": sorted(client.resize_many(files["rgb.png"], ["9x", "x7"])),
                "info": asdict(client.info(files["film"])),
            }
    return seen


def third_release():
    """Links, drawings and effects."""
    picture, seen = saved(photo_like(120, 80), "PNG"), {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a b.png").write_bytes(picture)
        settings = {"link_key": "k", "link_widths": "32", "link_max_age": 77, "sandbox": "off"}
        with serving(source=folder, input_formats="all", auto_formats="avif", **settings) as server:
            signed = fourtap_client.link("", "a b.png", "k", width=20, blur=1)
            for path in (signed, *(f"/images/a%20b.png?width={n}" for n in (32, 33))):
                response = ask(server, path)
                seen[path] = seen_of(response) | {"cache": response.headers["cache-control"]}
            seen["missing"] = seen_of(ask(server, "/images/none.png?width=32"))
            for query in ("blur=0.7", "blur=6", "flatten&background=navy", "page=2"):
                seen[query] = seen_of(ask(server, f"/resize?width=50&{query}", picture))
            for name, file in (("pdf", drawings.pdf()), ("svg", drawings.svg())):
                seen[f"{name} info"] = seen_of(ask(server, "/info", file))
                seen[name] = corners(
                    decoded(ask(server, "/resize?width=60", file).content)
                ).tolist()
    return seen


GROUPS = {
    group.__name__: group
    for group in (requests, settings, commands, library, controls, third_release)
}

if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{name}: {call}')}: {json.dumps(result)}"
        for name, group in GROUPS.items()
        for call, result in group().items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
