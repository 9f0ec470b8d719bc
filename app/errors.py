"""Every refusal that fourtap makes, with its stable code and its HTTP status."""

from collections.abc import Mapping
from typing import ClassVar


class FourtapError(Exception):
    """The base of all our errors. Its message is public, and names the cause and the remedy."""

    status: ClassVar[int] = 500
    code: ClassVar[str] = "internal_error"
    headers: ClassVar[Mapping[str, str]] = {}
    facts: Mapping[str, object] = {}
    """Further fields for the request's log line."""

    @classmethod
    def with_message(cls, message: str) -> "FourtapError":
        """Make this error from a finished message, whatever its constructor takes."""
        return cls.__new__(cls, message)


class SettingsError(FourtapError):
    code = "bad_setting"


class NoImageError(FourtapError):
    status, code = 400, "no_image"


class MalformedFormError(FourtapError):
    status, code = 400, "malformed_form"


class UnauthorizedError(FourtapError):
    status, code = 401, "unauthorized"
    headers: ClassVar[Mapping[str, str]] = {"WWW-Authenticate": "Bearer"}


class ForbiddenLinkError(FourtapError):
    status, code = 403, "forbidden_link"


class SourceNotFoundError(FourtapError):
    status, code = 404, "source_not_found"

    def __init__(self, cause: str = "The source has no file at this path") -> None:
        super().__init__(f"{cause}. Check the link.")


class SourceNotAllowedError(SourceNotFoundError):
    def __init__(self) -> None:
        super().__init__("Neither FOURTAP_SOURCE nor FOURTAP_SOURCES serves this name")


class SourceFailedError(FourtapError):
    status, code = 502, "source_failed"

    def __init__(self, cause: str) -> None:
        super().__init__(f"Fetching the image from its source failed: {cause}.")


class UploadTimeoutError(FourtapError):
    status, code = 408, "upload_timeout"


class UploadTooLargeError(FourtapError):
    status, code = 413, "upload_too_large"


class UnsupportedImageError(FourtapError):
    status, code = 415, "unsupported_image"


class UnsupportedFeatureError(UnsupportedImageError):
    """The file uses something that we cannot read. It may well be valid."""

    def __init__(self, format_name: str, feature: str) -> None:
        super().__init__(
            f"This {format_name.upper()} file has {feature}, which fourtap cannot read. "
            "Export it as an ordinary JPEG or PNG."
        )


class ParameterError(FourtapError):
    status, code = 422, "bad_parameter"


class DamagedImageError(FourtapError):
    status, code = 422, "damaged_image"

    def __init__(self, format_name: str, cause: str) -> None:
        super().__init__(
            f"The {format_name.upper()} file is damaged or truncated: {cause}. "
            "Check that it was sent whole and as binary, or export it again."
        )


class InputTooLargeError(FourtapError):
    status, code = 422, "input_too_large"


class OutputTooLargeError(FourtapError):
    status, code = 422, "output_too_large"


class OverBudgetError(FourtapError):
    status, code = 422, "over_memory_budget"


class RetryableError(FourtapError):
    headers: ClassVar[Mapping[str, str]] = {"Retry-After": "1"}


class BusyError(RetryableError):
    status, code = 429, "busy"


class DrainingError(RetryableError):
    status, code = 503, "draining"


class DeadlineError(RetryableError):
    status, code = 503, "timeout"


class OverdueError(RetryableError):
    status, code = 503, "overdue"


class OutOfMemoryError(RetryableError):
    status, code = 503, "out_of_memory"


class NoThreadError(OutOfMemoryError):
    def __init__(self, message: str = "The server can start no more threads. Try again.") -> None:
        super().__init__(message)


class ClientGoneError(FourtapError):
    """The client has left. This is only ever logged, under the status that nginx uses for it."""

    status, code = 499, "client_gone"


def quoted(text: str) -> str:
    """Shorten a user's text for a message, and escape its control characters."""
    return repr(text if len(text) <= 40 else text[:40] + "...")


def extra(name: str) -> str:
    """Name an extra, and say how to install it. fourtap is not on PyPI."""
    return f"the {name} extra; in fourtap's folder, run pip install '.[{name}]'"
