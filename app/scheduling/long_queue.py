"""Decides which overrunning jobs run, and which overrunning requests give up what they hold.

No header can say what a file will cost, and most jobs that exceed their prediction are honest. So a
wrong prediction only moves a job to the long queue, which is served in order of arrival.
"""

from collections.abc import Collection, Iterable
from enum import Enum, auto
from functools import partial
from time import monotonic

from app.errors import DeadlineError
from app.scheduling.ticket import Phase, Ticket

_ALLOWED_MULTIPLE, _MIN_ALLOWED_SECONDS = 4, 0.25
_WORKERS_PER_GUARANTEED_JOB = 4
# A job is urgent once only this share of its timeout is left.
_URGENT_SHARE = 3 / 4
_PROTECTED_CPU_SECONDS = 5


class Resource(Enum):
    SLOT = auto()
    MEMORY = auto()


def has_overrun(ticket: Ticket) -> bool:
    allowed = max(_ALLOWED_MULTIPLE * ticket.runner.expected_seconds, _MIN_ALLOWED_SECONDS)
    return ticket.work is not None and ticket.runner.cpu_seconds() > allowed


def take_turns(tickets: Collection[Ticket], workers: int, timeout_seconds: float) -> None:
    """Let the first jobs of the long queue run, and pause the rest. `tickets` are in order.

    An urgent job runs if it would in a first-come queue, or one slow job could starve the next.
    """
    jobs = [ticket for ticket in tickets if ticket.is_processing]
    idle_workers = workers - sum(not job.is_long for job in jobs)
    places = max(workers // _WORKERS_PER_GUARANTEED_JOB, idle_workers, 1)
    for rank, job in enumerate(job for job in jobs if job.is_overrunning):
        is_urgent = job.deadline - monotonic() < _URGENT_SHARE * timeout_seconds
        is_paused = rank >= (workers if is_urgent else places)
        job.runner.set_paused(is_paused)
        job.memory.set_paused(is_paused)
        # A helper may use more than was reserved, which is safe only for the few that run.
        if not job.memory.try_grow_to(job.runner.helper_bytes()) and is_paused:
            _restart_later(job)


def reclaim_memory(tickets: Collection[Ticket], shortage: int) -> None:
    """A running job gives way only to work that cannot be the next long job, or none would end."""
    freeing = [t for t in tickets if t.is_evicted or t.must_restart]
    waiting = [t.cost for t in tickets if t.memory.is_waiting and not t.is_long]
    reclaim(
        Resource.MEMORY,
        shortage - sum(ticket.memory.held for ticket in freeing),
        (ticket for ticket in tickets if ticket not in freeing),
        spares_running=all(cost.needs_helper and not cost.is_small for cost in waiting),
    )


def reclaim(
    resource: Resource, amount: int, holders: Iterable[Ticket], spares_running: bool = False
) -> list[Ticket]:
    """Make overrunning holders give up this amount, if together they can. Return those chosen."""

    def held(ticket: Ticket) -> int:
        return ticket.memory.held if resource is Resource.MEMORY else 1

    candidates = [t for t in holders if held(t) and _may_give_way(t, spares_running)]
    if amount > sum(map(held, candidates)):
        return []
    chosen = []
    for ticket in sorted(candidates, key=partial(_order_of_giving_way, resource)):
        if amount <= 0:
            break
        amount -= held(ticket)
        chosen.append(ticket)
        if resource is Resource.MEMORY and ticket.memory.is_paused and ticket.work:
            _restart_later(ticket)
        else:
            ticket.evict()
    return chosen


def _may_give_way(ticket: Ticket, spares_running: bool) -> bool:
    if ticket.phase is Phase.RECEIVING or ticket.memory.is_paused:
        return ticket.is_overrunning
    is_protected = spares_running or not ticket.is_overrunning
    return not is_protected and ticket.runner.cpu_seconds() >= _PROTECTED_CPU_SECONDS


def _order_of_giving_way(resource: Resource, ticket: Ticket) -> tuple[float, bool, bool, int]:
    """The slowest sender is first, then the newest paused job, and then a running job.

    A job that waits to restart holds only its upload, so it is the last to be asked for memory.
    """
    is_spared = resource is Resource.MEMORY and ticket.work is None
    is_running = not ticket.memory.is_paused
    return ticket.sender.overruns_at, is_spared, is_running, -ticket.memory.arrival


def _restart_later(job: Ticket) -> None:
    """Stop a paused job's work to free its memory. The job keeps its place in the long queue."""
    if job.work and job.work.running():
        job.must_restart = True
        job.runner.kill(DeadlineError("The work is to start again."), "evicted")
