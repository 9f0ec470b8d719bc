"""Checks the bearer token, if one is configured."""

import hashlib
import hmac
from collections.abc import Awaitable, Callable
from typing import Annotated
from urllib.parse import unquote_plus

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.types import Scope

from app.errors import UnauthorizedError

BEARER = HTTPBearer(auto_error=False)
_Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(BEARER)]


def token_check(token: str, or_key: bool = False) -> Callable[..., Awaitable[None]]:
    """Return a dependency that checks the token before the route reads any of the body."""
    expected = _digest(token)
    way = "the parameter key" if or_key else "'Authorization: Bearer TOKEN'"

    async def check(request: Request, bearer: _Credentials) -> None:
        offers = bearer.credentials if bearer else "", request.state.key if or_key else ""
        if not any(hmac.compare_digest(_digest(offer), expected) for offer in offers):
            raise UnauthorizedError(f"The token is missing or wrong. Send it as {way}.")

    return check


def take_key(scope: Scope) -> str:
    """Return the `key` parameter, and mask it in the scope so that no access log shows it."""
    key, items = "", scope["query_string"].split(b"&")
    for place, item in enumerate(items):
        if item.startswith(b"key=") and item != b"key=":
            key, items[place] = unquote_plus(item[4:].decode(errors="replace")), b"key=hidden"
    scope["query_string"] = b"&".join(items)
    return key


def _digest(text: str) -> bytes:
    """Hash a token, so that the time of a comparison does not reveal its length."""
    return hashlib.sha256(text.strip().encode()).digest()
