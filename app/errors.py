"""Every refusal that fourtap makes, with its stable code and its HTTP status."""

from collections.abc import Mapping
from typing import ClassVar


class FourtapError(Exception):
    """The root of the tree. The message is public: it names the cause and the way out."""

    status: ClassVar[int] = 500
    code: ClassVar[str] = "internal_error"
    headers: ClassVar[Mapping[str, str]] = {}

    @classmethod
    def saying(cls, message: str) -> "FourtapError":
        """With a finished message, whatever the constructor takes."""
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

    def __init__(self, cause: str = "FOURTAP_SOURCE has no file at this path") -> None:
        super().__init__(f"{cause}. Check the link.")


class SourceFailedError(FourtapError):
    status, code = 502, "source_failed"

    def __init__(self, cause: str) -> None:
        super().__init__(f"The original could not be had from FOURTAP_SOURCE: {cause}.")


class UploadTimeoutError(FourtapError):
    status, code = 408, "upload_timeout"


class UploadTooLargeError(FourtapError):
    status, code = 413, "upload_too_large"


class UnsupportedImageError(FourtapError):
    status, code = 415, "unsupported_image"


class UnsupportedFeatureError(UnsupportedImageError):
    """The file may well be sound."""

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


class ClientGoneError(FourtapError):
    """Only ever logged, under nginx's status for it."""

    status, code = 499, "client_gone"


def quoted(text: str) -> str:
    """A user's text for a message: short, and with control characters spelled out."""
    return repr(text if len(text) <= 40 else text[:40] + "...")
