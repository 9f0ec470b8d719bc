"""Shows a folder's pictures on a page whose links are signed, and resized as they are asked for.

make srcset FOLDER=photos/
"""

import argparse
import os
import secrets
from html import escape
from pathlib import Path

import uvicorn
from fastapi.responses import HTMLResponse

from app.api.application import create_app
from app.settings import Settings
from fourtap_client import link

WIDTHS = 320, 640, 1280, 1920
SUFFIXES = ".jpg", ".jpeg", ".png", ".webp", ".avif", ".heic"


def picture(name: str, key: str) -> str:
    links = {width: link("", name, key, width=width, format="auto") for width in WIDTHS}
    srcset = ", ".join(f"{address} {width}w" for width, address in links.items())
    return (
        f'<img src="{escape(links[640])}" srcset="{escape(srcset)}" alt="{escape(name)}" '
        'sizes="min(100vw, 1280px)" style="width: min(100vw, 1280px)" loading="lazy">'
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Serves a srcset page, and its links.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--port", type=int, default=Settings.from_environment().port)
    arguments, key = parser.parse_args(), secrets.token_urlsafe()
    names = sorted(p.name for p in arguments.folder.glob("[!.]*") if p.suffix.lower() in SUFFIXES)
    if not names:
        parser.error(f"{arguments.folder} is not a folder with pictures in it")
    head = '<!doctype html><meta name="viewport" content="width=device-width"><title>srcset</title>'
    page = head + '<body style="margin: 0">' + "".join(picture(name, key) for name in names)

    # A real site would serve the page itself, and share only the key with fourtap.
    app = create_app(Settings(source=os.fspath(arguments.folder), link_key=key))
    app.add_api_route("/gallery", lambda: HTMLResponse(page))
    print(f"Open http://127.0.0.1:{arguments.port}/gallery", flush=True)
    uvicorn.run(app, port=arguments.port, log_level="warning")


if __name__ == "__main__":
    main()
