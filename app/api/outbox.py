"""Passes a response's body to the event loop, so that a worker never waits for a slow client."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterator
from itertools import islice

from app.scheduling.ticket import Ticket
from app.threads import call_on


class Outbox:
    def __init__(self, ticket: Ticket) -> None:
        self._ticket, self._loop = ticket, asyncio.get_running_loop()
        self._pieces: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._count = 0
        self.stream_starts: asyncio.Future[None] = self._loop.create_future()

    def fill(self, produce: Callable[[], Iterator[bytes | None]]) -> None:
        """Take the items of `produce_body`, on a worker. Work that restarts sends none twice."""
        for item in islice(produce(), self._count, None):
            self._ticket.runner.checkpoint()
            self._count += 1
            call_on(self._loop, self._put, item)

    def whole_body(self) -> bytes:
        return self._pieces.get_nowait() or b""

    async def stream(self, work: asyncio.Task[None]) -> AsyncIterator[bytes]:
        work.add_done_callback(lambda _: self._pieces.put_nowait(None))
        while (piece := await self._pieces.get()) is not None:
            yield piece
            self._ticket.note_sent(len(piece))
        work.result()

    def _put(self, item: bytes | None) -> None:
        if item is None:
            self.stream_starts.set_result(None)
        else:
            self._ticket.kept_bytes += len(item)
            self._pieces.put_nowait(item)
