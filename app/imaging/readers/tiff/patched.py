"""A view of a file with a few bytes changed, which needs no copy of the rest."""

import io

from app.imaging.readers.base import Data


class PatchedFile(io.RawIOBase):
    def __init__(self, data: Data, patches: dict[int, bytes]) -> None:
        self._data, self._patches, self._position = memoryview(data), patches, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, len(self._data))[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = at = min(self._position, len(self._data))
        end = len(self._data) if size < 0 else min(start + size, len(self._data))
        pieces = []
        for place, patch in sorted(self._patches.items()):
            if at < place + len(patch) and place < end:
                pieces += [
                    self._data[at:place],
                    memoryview(patch)[max(at - place, 0) : end - place],
                ]
                at = min(place + len(patch), end)
        self._position += end - start
        return b"".join([*pieces, self._data[at:end]])
