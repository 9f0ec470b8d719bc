"""Splits a multipart form into its one file and its fields as it arrives, with no spooling."""

import re
from collections.abc import Callable

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from app.api.spool import Spool
from app.errors import MalformedFormError, quoted

MAX_PARTS = 64
MAX_FIELD_BYTES = 4096
MAX_PREAMBLE_BYTES = 16 << 10

_NO_FORM = (
    "The body is not a valid multipart form with the boundary that Content-Type names. "
    "Let your HTTP client build both, or send the image as the raw body."
)


class Form:
    def __init__(self, boundary: bytes | None, file: Spool) -> None:
        if not boundary:
            raise MalformedFormError(
                "The multipart Content-Type has no boundary. Let your HTTP client set that header."
            )
        self.fields: list[tuple[str, str]] = []
        self._file = file
        self._parts = 0
        self._complete = False
        self._headers: list[tuple[bytearray, bytearray]] = []
        self._field_name: str | None = None
        self._field = bytearray()
        self._file_is_taken = False
        self._opening = re.compile(rb"(?:^|[\r\n])(--%s[-\r])" % re.escape(boundary))
        self._preamble: bytes | None = b""
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_part_begin": self._begin_part,
                    "on_header_begin": lambda: self._headers.append((bytearray(), bytearray())),
                    "on_header_field": self._header_collector(0),
                    "on_header_value": self._header_collector(1),
                    "on_headers_finished": self._classify_part,
                    "on_part_data": self._take_data,
                    "on_part_end": self._end_part,
                    "on_end": self._end,
                },
            )
        except FormParserError:
            raise MalformedFormError("The form's boundary is too long. Use a short one.") from None

    def write(self, data: bytes) -> None:
        if self._preamble is not None:  # RFC 2046 allows a preamble, but the parser does not.
            self._preamble += data
            opening = self._opening.search(self._preamble, 0, MAX_PREAMBLE_BYTES)
            if opening is None:
                if len(self._preamble) > MAX_PREAMBLE_BYTES:
                    raise MalformedFormError(_NO_FORM)
                return
            data, self._preamble = self._preamble[opening.start(1) :], None
        try:
            self._parser.write(data)
        except FormParserError:
            raise MalformedFormError(_NO_FORM) from None

    def finish(self) -> None:
        if self._preamble is not None:
            raise MalformedFormError(_NO_FORM)
        if not self._complete:
            raise MalformedFormError("The form ends before its closing boundary. Send it whole.")

    def _begin_part(self) -> None:
        self._parts += 1
        if self._parts > MAX_PARTS:
            raise MalformedFormError(f"The form has more than {MAX_PARTS} parts. Send fewer.")
        self._headers.clear()
        self._field.clear()

    def _header_collector(self, half: int) -> Callable[[bytes, int, int], None]:
        return lambda data, start, end: self._headers[-1][half].extend(data[start:end])

    def _classify_part(self) -> None:
        headers = {bytes(name).lower(): bytes(value) for name, value in self._headers}
        _, disposition = parse_options_header(headers.get(b"content-disposition"))
        name = disposition.get(b"name", b"").decode(errors="replace")
        is_file = (
            any(key.startswith(b"filename") for key in disposition)
            or name.strip().lower() == "file"
            or headers.get(b"content-type", b"").lower().startswith(b"image/")
        )
        self._field_name = None if is_file else name

    def _take_data(self, data: bytes, start: int, end: int) -> None:
        piece = memoryview(data)[start:end]
        if self._field_name is not None:
            self._field += piece
            if len(self._field) > MAX_FIELD_BYTES:
                raise MalformedFormError(
                    f"The field {quoted(self._field_name)} is over {MAX_FIELD_BYTES} bytes. "
                    "If it is the image, send it as a file, or name it 'file'."
                )
        elif self._file_is_taken and piece:
            raise MalformedFormError("The form has more than one file. Send one a request.")
        else:
            self._file.write(piece)

    def _end_part(self) -> None:
        if self._field_name is not None:
            self.fields.append((self._field_name, self._field.decode(errors="replace")))
        # Browsers send an empty part for a file input that was left blank.
        self._file_is_taken = self._file.length > 0

    def _end(self) -> None:
        self._complete = True
