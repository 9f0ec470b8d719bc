"""Fetches originals from under one prefix of an S3 bucket.

obstore's own messages may quote a request, so none of them is passed on or logged.
"""

import os
from collections.abc import Callable
from contextlib import aclosing
from datetime import timedelta
from typing import TYPE_CHECKING

from obstore import exceptions
from obstore.store import S3Store

from app.errors import FourtapError, SettingsError, SourceFailedError, SourceNotFoundError
from app.links.content_encoding import decoded
from app.links.source import Original, Pieces, strong_tag

if TYPE_CHECKING:
    from obstore import GetOptions

_PIECE_BYTES = 16 << 10


class Bucket:
    def __init__(self, url: str, timeout_seconds: float) -> None:
        name, _, prefix = url.removeprefix("s3://").partition("/")
        self._prefix = [part for part in prefix.split("/") if part]
        # Compose passes settings that are empty, and obstore would take those for values.
        for variable in [key for key in os.environ if key.startswith("AWS_")]:
            if not os.environ[variable].strip():
                del os.environ[variable]
        endpoint = os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL")
        # Our own deadline comes first, and says more.
        timeout = timedelta(seconds=timeout_seconds + 1)
        try:
            self._store = S3Store(
                name,
                config={"endpoint": endpoint} if endpoint else None,
                client_options={"allow_http": True, "timeout": timeout},
                retry_config={"max_retries": 2, "retry_timeout": timeout},
            )
        except exceptions.BaseError:
            raise SettingsError(
                "FOURTAP_SOURCE names a bucket, but the AWS_* variables are incomplete or invalid. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY together, or neither."
            ) from None

    async def read(self, original: Original, expect: Callable[[int], None]) -> Pieces:
        condition: GetOptions = (
            {"if_none_match": original.cached_tag} if original.cached_tag else {}
        )
        try:
            key = "/".join([*self._prefix, *(name.decode() for name in original.names)])
            result = await self._store.get_async(key, options=condition)
            original.tag = strong_tag(result.meta["e_tag"])
            if original.is_unchanged:
                return
            expect(result.meta["size"])
            encoding = result.attributes.get("Content-Encoding", "")
            raw = (bytes(piece) async for piece in result.stream(_PIECE_BYTES))
            async with aclosing(decoded(raw, encoding, expect)) as pieces:
                async for piece in pieces:
                    yield piece
        except exceptions.NotModifiedError:
            original.tag = original.cached_tag
        except (exceptions.BaseError, FileNotFoundError, ValueError) as error:
            raise _refusal(error) from None


def _refusal(error: Exception) -> FourtapError:
    if "NoSuchBucket" in str(error):
        return SourceFailedError("the bucket does not exist")
    if isinstance(error, FileNotFoundError | ValueError | exceptions.InvalidPathError):
        return SourceNotFoundError()
    if isinstance(error, exceptions.PermissionDeniedError | exceptions.UnauthenticatedError):
        return SourceFailedError(
            "the bucket refused access. Either the credentials may not read this object, or it "
            "does not exist: without the s3:ListBucket permission, S3 answers 403 for a missing key"
        )
    if "redirect" in str(error).lower():
        return SourceFailedError("the bucket is in another region; set AWS_REGION")
    return SourceFailedError(
        "the bucket cannot be reached or gave a bad answer, or no credentials were found"
    )
