"""Fetches originals from under one prefix of an S3 bucket.

obstore finds the credentials and presigns a URL, which is then fetched like an origin's. That URL
is a secret, and obstore's messages may quote one, so neither is passed on or logged.
"""

import asyncio
import os
import re
from collections.abc import Callable
from contextlib import aclosing
from datetime import timedelta

import httpx2
import obstore
from obstore.exceptions import BaseError
from obstore.store import S3Store

from app.errors import FourtapError, SettingsError, SourceFailedError, SourceNotFoundError
from app.links.http_client import HttpClient, body_of, file_in, is_success
from app.links.source import Original, Pieces
from app.units import BOOLEANS

# This is as much as S3 lets the clocks differ.
_URL_LIFETIME = timedelta(minutes=15)
# S3 expects its clients to repeat a request after these statuses.
_PASSING_STATUSES, _RETRY_DELAYS = (500, 502, 503, 504), (0.1, 0.3)
_MAX_ERROR_BYTES = 4 << 10
_OTHER_REGION = "the bucket is in another region; set AWS_REGION"
_CAUSES = {
    "NoSuchBucket": "the bucket does not exist",
    "PermanentRedirect": _OTHER_REGION,
    "AuthorizationQueryParametersError": _OTHER_REGION,
    "ExpiredToken": "the credentials have expired",
}


class Bucket:
    takes_urls = False

    def __init__(self, url: str, timeout_seconds: float) -> None:
        name, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix, self._client = [part for part in prefix.split("/") if part], HttpClient()
        # Compose passes settings that are empty, and obstore would take those for values.
        for variable in [key for key in os.environ if key.startswith("AWS_")]:
            if not os.environ[variable].strip():
                del os.environ[variable]
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        config = {"endpoint": endpoint} if endpoint else {}
        self._is_public = BOOLEANS.get(os.environ.get("AWS_SKIP_SIGNATURE", "").lower(), False)
        if self._is_public:  # obstore gives a URL only with a signature, which is then cut off.
            config |= {"access_key_id": "unused", "secret_access_key": "unused"}
        # These apply to fetching credentials. Our own deadline comes first, and says more.
        timeout = timedelta(seconds=timeout_seconds + 1)
        try:
            self._store = S3Store(
                name,
                config=config,  # type: ignore[arg-type]
                client_options={"allow_http": True, "timeout": timeout},
                retry_config={"max_retries": 2, "retry_timeout": timeout},
            )
        except BaseError:
            raise SettingsError(
                "A source names a bucket, but the AWS_* variables are incomplete or invalid. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY together, or neither."
            ) from None

    async def read(self, original: Original, expect: Callable[[int], None]) -> Pieces:
        url = await self._url_of(original)
        for delay in (*_RETRY_DELAYS, None):
            async with self._client.get(url, original) as response:
                if is_success(response, original):
                    async with aclosing(file_in(response, original, expect)) as pieces:
                        async for piece in pieces:
                            yield piece
                    return
                if delay is None or response.status_code not in _PASSING_STATUSES:
                    raise _refusal(response.status_code, await _error_code(response))
            await asyncio.sleep(delay)

    async def _url_of(self, original: Original) -> str:
        try:
            key = "/".join([*self._prefix, *(name.decode() for name in original.name.segments)])
            url = await obstore.sign_async(self._store, "GET", key, _URL_LIFETIME)
        except (ValueError, TypeError):  # No object can have this key.
            raise SourceNotFoundError from None
        except BaseError:
            raise SourceFailedError("no credentials for the bucket were found") from None
        return url.partition("?")[0] if self._is_public else url


async def _error_code(response: httpx2.Response) -> str:
    """Return only the code, as the rest of an error may quote the signature."""
    body = b""
    async for piece in body_of(response):
        if len(body := body + piece) >= _MAX_ERROR_BYTES:
            break
    found = re.search(rb"<Code>([A-Za-z0-9.]{1,64})</Code>", body)
    return found[1].decode() if found else ""


def _refusal(status: int, code: str) -> FourtapError:
    error: FourtapError
    if code in _CAUSES:
        error = SourceFailedError(_CAUSES[code])
    elif status == 404 or code == "KeyTooLongError":
        error = SourceNotFoundError()
    elif status in (401, 403):
        error = SourceFailedError(
            "the bucket refused access. Either the credentials may not read this object, or it "
            "does not exist: without the s3:ListBucket permission, S3 answers 403 for a missing key"
        )
    else:
        note = ", and no redirect is followed; check AWS_REGION" if 300 <= status < 400 else ""
        error = SourceFailedError(f"the bucket answered {status}{note}")
    error.facts = {"source_status": status, "source_code": code}
    return error
