"""Reads originals from a folder."""

import asyncio
import errno
import io
import os
import stat
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from app.errors import SourceFailedError, SourceNotFoundError
from app.links.source import Original, Pieces

_PIECE_BYTES = 1 << 20
_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.ENXIO)
_FOLDER = os.O_DIRECTORY | getattr(os, "O_PATH", os.O_RDONLY)


class Folder:
    takes_urls = False

    def __init__(self, path: str) -> None:
        self._path = os.fsencode(path)

    async def read(self, original: Original, expect: Callable[[int], None]) -> Pieces:
        """Yield the file in pieces. The calls run on threads, as a network disk may stall."""
        try:
            file, before = await asyncio.to_thread(self._open, original.name.segments)
            with file:
                original.modified = max(int(before.st_mtime), 0)
                if original.is_unchanged:
                    return
                expect(before.st_size)
                while piece := await asyncio.to_thread(file.read, _PIECE_BYTES):
                    yield piece
                after = await asyncio.to_thread(os.fstat, file.fileno())
        except OSError as error:
            if error.errno in _ABSENT:
                raise SourceNotFoundError from None
            raise SourceFailedError(f"it cannot be read ({error.strerror})") from None
        if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
            raise SourceFailedError("it changed while it was read")

    def _open(self, names: Sequence[bytes]) -> tuple[io.FileIO, os.stat_result]:
        """Open a file.

        Symlinks are resolved first and then not followed, so none can be swapped in.
        """
        root = os.path.realpath(self._path)
        real = os.path.realpath(os.path.join(root, *names))
        *folders, name = os.path.relpath(real, root).split(b"/")
        if b".." in (*folders, name):
            raise SourceNotFoundError
        with ExitStack() as opened:
            parent = None
            for folder in (root, *folders):
                parent = os.open(folder, _FOLDER | os.O_NOFOLLOW, dir_fd=parent)
                opened.callback(os.close, parent)
            flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK  # A pipe would wait for a writer.
            descriptor = os.open(name, flags, dir_fd=parent)
            opened.callback(os.close, descriptor)
            if not stat.S_ISREG((facts := os.fstat(descriptor)).st_mode):
                raise SourceNotFoundError
            return io.FileIO(os.dup(descriptor)), facts
