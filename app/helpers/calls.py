"""Serialises a call for a helper. The helper trusts the service, so this uses pickle."""

import io
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from app.helpers.shared import Arena, SharedFile

_MIN_ARENA_BYTES = 4 << 10


class Call(NamedTuple):
    memory_limit: int
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    is_stream: bool = False
    threads: int = 1
    """The cores that the service has reserved for the call."""


class CallPickler(pickle.Pickler):
    """Sends large byte strings only once in a request. Each side lists them in `kept`."""

    def __init__(self, arena: Arena, kept: list[bytes]) -> None:
        self._file, self._arena, self._kept = io.BytesIO(), arena, kept
        self.descriptors: list[int] = []
        super().__init__(self._file, pickle.HIGHEST_PROTOCOL)

    def packed(self, call: Call) -> bytes:
        self.dump(call)
        return self._file.getvalue()

    def persistent_id(self, item: object) -> object:
        if isinstance(item, np.ndarray) and item.nbytes >= _MIN_ARENA_BYTES:
            return "array", self._arena.put(item), item.shape, item.dtype.str
        if isinstance(item, SharedFile):
            self.descriptors.append(item.descriptor)
            return "file", len(item)
        if not isinstance(item, bytes) or len(item) < _MIN_ARENA_BYTES:
            return None
        for index, known in enumerate(self._kept):
            if known is item:
                return "kept", index
        start = self._arena.put(item)
        self._kept.append(item)
        return "bytes", start, (len(item),)


class CallUnpickler(pickle.Unpickler):
    def __init__(
        self, body: bytes, arena: Arena, kept: list[bytes], descriptors: list[int]
    ) -> None:
        super().__init__(io.BytesIO(body))
        self._arena, self._kept, self._descriptors = arena, kept, descriptors

    def persistent_load(self, pid: Any) -> object:
        kind, *place = pid
        if kind == "array":
            return self._arena.array(*place)
        if kind == "file":
            return SharedFile.of(self._descriptors.pop(0), *place)
        if kind == "bytes":
            self._kept.append(self._arena.array(*place).tobytes())
        return self._kept[place[0] if kind == "kept" else -1]
