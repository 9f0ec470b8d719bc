"""Decides whether a failed request is sent again, and when."""

import random
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime

import httpx

from fourtap_client.messages import FourtapError, error_from

LONGEST_WAIT_SECONDS = 30

_FIRST_WAIT_SECONDS = 0.1
_PASSING_STATUSES = 429, 502, 503
_PASSING_FAULTS = httpx.NetworkError, httpx.RemoteProtocolError, httpx.ConnectTimeout


def seconds_to_wait(failure: httpx.Response | httpx.RequestError, tried: int, most: int) -> float:
    """Return the delay before the next attempt, or raise the failure if there is to be none."""
    if isinstance(failure, httpx.Response):
        error, asked = error_from(failure), _retry_after(failure.headers.get("retry-after", ""))
        # Work that ran out of time would most likely do so again, at the same cost.
        may_pass = failure.status_code in _PASSING_STATUSES and error.code != "timeout"
    else:
        error = FourtapError("unreachable", f"No answer came: {failure!r}.")
        may_pass, asked = isinstance(failure, _PASSING_FAULTS), 0
    if not may_pass or tried >= most or asked > LONGEST_WAIT_SECONDS:
        raise error
    wait = max(asked, _FIRST_WAIT_SECONDS * 2.0 ** min(tried - 1, 8))
    # The jitter keeps refused clients from all coming back together.
    return min(wait * random.uniform(1, 1.5), LONGEST_WAIT_SECONDS)


def _retry_after(header: str) -> float:
    if header.isdecimal():
        return float(header)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(header).timestamp() - time.time()
    return 0
