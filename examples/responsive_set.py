"""Makes several widths of every image in a folder, through a running fourtap.

pip install httpx
python examples/responsive_set.py photos/ site/images/
"""

import argparse
import io
import os
import random
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx

WIDTHS = (320, 640, 1280)
AT_ONCE = 4
ATTEMPTS = 8


def resize_many(client: httpx.Client, image: bytes) -> httpx.Response:
    query = {"sizes": ",".join(f"{w}x" for w in WIDTHS), "format": "webp", "enlarge": "false"}
    for attempt in range(1, ATTEMPTS + 1):
        response = client.post("/resize/many", params=query, content=image)
        if response.status_code not in (429, 503) or attempt == ATTEMPTS:
            break
        # The jitter keeps refused clients from all coming back together.
        time.sleep(float(response.headers.get("retry-after", 1)) * random.uniform(1, 1 + attempt))
    return response


def make_set(client: httpx.Client, source: Path, output: Path) -> bool:
    try:
        response = resize_many(client, source.read_bytes())
    except (httpx.TransportError, OSError) as error:
        print(f"{source.name!r}: {error}", file=sys.stderr)
        return False
    if response.is_error:
        is_ours = response.headers.get("content-type") == "application/problem+json"
        detail = response.json()["detail"] if is_ours else response.reason_phrase
        print(f"{source.name!r}: {detail}", file=sys.stderr)
        return False
    archive = zipfile.ZipFile(io.BytesIO(response.content))
    for width in WIDTHS:
        # The whole name, so that a.jpg and a.png do not share an output.
        (output / f"{source.name}-{width}.webp").write_bytes(archive.read(f"{width}x.webp"))
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description="Makes a responsive set of each image.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--url", default="http://127.0.0.1:8000")
    arguments = parser.parse_args()
    sources = sorted(path for path in arguments.folder.glob("[!.]*") if path.is_file())
    if not sources:
        parser.error(f"{arguments.folder} is not a folder with files in it")
    arguments.output.mkdir(parents=True, exist_ok=True)

    token = os.environ.get("FOURTAP_TOKEN")
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    # One client for all threads, so that its pool reuses connections.
    with (
        httpx.Client(base_url=arguments.url, headers=headers, timeout=100) as client,
        ThreadPoolExecutor(AT_ONCE) as pool,
    ):
        made = list(pool.map(lambda source: make_set(client, source, arguments.output), sources))
    print(f"{sum(made)} of {len(made)} images done")
    return 0 if all(made) else 1


if __name__ == "__main__":
    sys.exit(main())
