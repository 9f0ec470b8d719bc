"""The real scheduler on a virtual clock. Only the cores, threads and helpers are made up."""

import asyncio
import heapq
import math
from contextlib import suppress
from typing import NamedTuple

from app.errors import FourtapError
from app.helpers.config import HELPER_BYTES, HelperConfig
from app.scheduling import long_queue, scheduler, sender, slots, ticket
from app.scheduling.ticket import Cost, Phase
from app.scheduling.workers import WorkerPool

TIMEOUT = 30
STEP = 0.05
MIB = 1 << 20


class Request(NamedTuple):
    arrival: float
    cpu_seconds: float
    needs_helper: bool = False
    mebibytes: int = 30
    """Its predicted CPU time is always next to nothing."""


class _Runner:
    """Stands in for a helper."""

    expected_seconds, has_spent_a_helper = 0, False

    def __init__(self, _pool=None):
        self.request, self.used, self.is_paused, self.error = None, 0, False, None

    def cpu_seconds(self):
        return self.used * self.request.needs_helper

    def set_paused(self, is_paused):
        self.is_paused = is_paused

    def kill(self, error, _reason):
        self.error = self.error or error

    def reset(self):
        self.used, self.error = 0, None

    def conclude(self):
        if self.error:
            raise self.error

    def helper_bytes(self):
        return 0

    def release(self):
        pass


class _Pool(WorkerPool):
    def find_idle_thread(self):
        return True


def latencies(requests, cores, budget_mebibytes, monkeypatch):
    """Return the seconds that each request took, which are infinite if it was not answered."""
    now = [0.0]
    for module in (long_queue, scheduler, slots, ticket, sender):
        monkeypatch.setattr(module, "monotonic", lambda: now[0])
    monkeypatch.setattr(scheduler, "HelperRunner", _Runner)
    monkeypatch.setattr(scheduler, "WorkerPool", _Pool)
    monkeypatch.setattr(scheduler.allocator, "release_free_memory", lambda: None)
    config, results = HelperConfig(budget_mebibytes * MIB), [math.inf] * len(requests)
    server = scheduler.Scheduler(cores, len(requests), TIMEOUT, config, len, len)

    async def answer(index, request):
        await asyncio.sleep(request.arrival)
        own = server.admit()
        own.runner.request = request
        await own.memory.grow_to(1000)
        server.move(own, Phase.PROBING)
        server.move(own, Phase.WAITING)
        cost = Cost(request.mebibytes * MIB, request.needs_helper, request.mebibytes <= 24)
        with suppress(FourtapError):
            await server.run(own, own.runner.conclude, cost)
            results[index] = now[0] - request.arrival
        server.close(own)

    async def run_cores():
        tasks = [asyncio.create_task(answer(*each)) for each in enumerate(requests)]
        pool, threads = server.workers, {}
        while not tasks[-1].done() or server.tickets:
            for _ in range(4):
                await asyncio.sleep(0)
            runners = {each.work: each.runner for each in server.tickets}
            while not pool._started.empty():
                future, run = pool._started.get()
                if future.set_running_or_notify_cancel():
                    threads[future] = run
            running = [runners[future] for future in threads if not runners[future].is_paused]
            for runner in running:
                runner.used += STEP * min(1, cores / len(running))
            now[0] += STEP
            for future in list(threads):
                runner = runners[future]
                if runner.error or runner.used >= runner.request.cpu_seconds - 1e-9:
                    threads.pop(future)()
                    future.set_result(None)
        await asyncio.gather(*tasks)

    with asyncio.Runner() as runner:
        runner.get_loop().time = lambda: now[0]
        runner.run(run_cores())
    assert server.budget.used == server.slots.taken == 0
    return results


def first_come_latencies(requests, cores, budget_mebibytes):
    """The same for a queue that starts each request in turn, and runs it to its end or deadline."""
    running, start, results = [], 0, []
    for request in requests:
        start, deadline = max(start, request.arrival), request.arrival + TIMEOUT
        mebibytes = request.mebibytes + request.needs_helper * HELPER_BYTES // MIB + 1
        while len(running) == cores or sum(m for _, m in running) + mebibytes > budget_mebibytes:
            start = max(start, heapq.heappop(running)[0])
        end = start + request.cpu_seconds
        heapq.heappush(running, (min(end, deadline), mebibytes))
        results.append(end - request.arrival if end <= deadline else math.inf)
    return results
