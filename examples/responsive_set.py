"""Makes several widths of every image in a folder, through a running fourtap.

pip install ./clients/python
python examples/responsive_set.py photos/ site/images/
"""

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fourtap_client import Client, FourtapError

WIDTHS = (320, 640, 1280)
AT_ONCE = 4


def make_set(client: Client, source: Path, output: Path) -> bool:
    sizes = [f"{width}x" for width in WIDTHS]
    try:
        files = client.resize_many(source, sizes, format="webp", enlarge=False)
    except (FourtapError, OSError) as error:
        print(f"{source.name!r}: {error}", file=sys.stderr)
        return False
    for width in WIDTHS:
        # The whole name, so that a.jpg and a.png do not share an output.
        (output / f"{source.name}-{width}.webp").write_bytes(files[f"{width}x.webp"])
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

    # One client for all threads, so that its pool reuses connections.
    with (
        Client(arguments.url, os.environ.get("FOURTAP_TOKEN"), attempts=8) as client,
        ThreadPoolExecutor(AT_ONCE) as pool,
    ):
        made = list(pool.map(lambda source: make_set(client, source, arguments.output), sources))
    print(f"{sum(made)} of {len(made)} images done")
    return 0 if all(made) else 1


if __name__ == "__main__":
    sys.exit(main())
