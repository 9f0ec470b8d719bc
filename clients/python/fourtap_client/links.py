"""Builds URLs for GET /images/PATH."""

import base64
import hmac
from typing import Unpack
from urllib.parse import quote, urlencode

from fourtap_client.messages import Parameters, query_of


class LinkParameters(Parameters, total=False):
    expires: int | None
    v: str | int | None
    filename: str | None
    download: bool
    original: bool


def link(url: str, path: str, key: str | None = None, **parameters: Unpack[LinkParameters]) -> str:
    """Return a link's URL, without making a request. `path` is the file's name, not yet escaped.

    A path in `url` is not signed, as the proxy in front removes it.
    """
    if (expires := parameters.get("expires")) is not None:
        parameters["expires"] = int(expires)
    texts = query_of(parameters)
    verbatim = {"v": parameters.get("v"), "filename": parameters.get("filename")}
    texts |= {name: str(value) for name, value in verbatim.items() if value is not None}
    query = urlencode(texts)
    target = f"/images/{quote(path.lstrip('/'))}" + (f"?{query}" if query else "")
    if key:
        digest = hmac.digest(key.encode(), target.encode(), "sha256")
        target += (
            f"{'&' if query else '?'}sig={base64.urlsafe_b64encode(digest).decode().rstrip('=')}"
        )
    return url.rstrip("/") + target
