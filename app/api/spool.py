"""Collects an upload's bytes as they arrive."""

import io
import os

from app.helpers import shared
from app.imaging.loading.input_file import format_of
from app.imaging.readers.base import Data

_MIN_SHARED_BYTES = 2 << 20


class Spool:
    """A buffer for an upload. A large file of a format with `maps_upload` goes to shared memory."""

    def __init__(self) -> None:
        self.length = 0
        # BytesIO hands its buffer over as bytes with no copy, which a bytearray cannot.
        self._file: io.BytesIO | io.FileIO = io.BytesIO()

    def write(self, piece: bytes | memoryview) -> None:
        before, self.length = self.length, self.length + len(piece)
        self._file.write(piece)
        if before < _MIN_SHARED_BYTES <= self.length and isinstance(self._file, io.BytesIO):
            start = self._file.getbuffer()
            if (
                shared.CAN_SHARE
                and (format := format_of(bytes(start[:1024])))
                and format.maps_upload
            ):
                self._file = io.FileIO(shared.new_memory(), "r+")
                self._file.write(start)

    def finish(self) -> Data:
        if isinstance(self._file, io.BytesIO):
            return self._file.getvalue()
        shared.seal(self._file.fileno(), writable=False)
        return shared.SharedFile.of(os.dup(self._file.fileno()), self.length)

    def close(self) -> None:
        self._file.close()
