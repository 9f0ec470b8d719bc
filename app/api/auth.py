"""The optional bearer token."""

import hashlib
import hmac
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from app.errors import UnauthorizedError

_Credentials = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


def token_check(token: str) -> Callable[[_Credentials], Awaitable[None]]:
    """A dependency that runs before its route has read any of the body."""
    expected = _digest(token)

    async def check(offered: _Credentials) -> None:
        if not hmac.compare_digest(_digest(offered.credentials if offered else ""), expected):
            raise UnauthorizedError(
                "The token is missing or wrong. Send it as 'Authorization: Bearer TOKEN'."
            )

    return check


def _digest(text: str) -> bytes:
    """Digests are of one length, so the comparison's time does not give the token's away."""
    return hashlib.sha256(text.strip().encode()).digest()
