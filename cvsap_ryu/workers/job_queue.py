"""Which job waits and which runs where. Nothing here waits or calls a job.

The rules:

- A lane takes its most urgent job, and among equals the oldest. A job that comes back keeps its
  place at the front.
- Jobs that are not quick go to the cluster while it has slots, and else to the local lane. A job
  that the cluster lost goes to the local lane in any case.
- No improvement starts outside the quick lane while quick jobs wait.
- Outside the quick lane, running jobs make way for more urgent ones that have no slot. The least
  urgent go first.
- While long jobs hold every slot, the spare lane gives each waiting job short trials, the least
  tried first. So a small job does not wait for a long one, and the long one loses nothing.
"""

import threading
import time
from collections import OrderedDict
from enum import Enum, auto

from cvsap_ryu.workers.channel import Wakeup
from cvsap_ryu.workers.jobs import Job, Priority
from cvsap_ryu.workers.ticket import TRIAL_SECONDS, Ticket


class Lane(Enum):
    QUICK = auto()
    LOCAL = auto()
    CLUSTER = auto()
    SPARE = auto()


LONG_SECONDS = 0.2
_URGENT = tuple(priority for priority in Priority if priority < Priority.IMPROVEMENT)


class JobQueue:
    def __init__(self, local_slots: int) -> None:
        # Never held across a wait, so it is as safe among green threads as among real ones.
        self._lock = threading.Lock()
        self._slots = {Lane.QUICK: 1, Lane.LOCAL: local_slots, Lane.CLUSTER: 0}
        self._tickets: dict[Job, Ticket] = {}
        self._queues: dict[Lane, dict[Priority, OrderedDict[Ticket, None]]] = {
            lane: {priority: OrderedDict() for priority in Priority} for lane in Lane
        }
        self._running: dict[Lane, set[Ticket]] = {lane: set() for lane in Lane}
        self._wakeups: dict[Wakeup, Lane] = {}
        self.closed = False

    def add_wakeup(self, wakeup: Wakeup, lane: Lane) -> None:
        with self._lock:
            self._wakeups[wakeup] = lane

    def remove_wakeup(self, wakeup: Wakeup) -> None:
        with self._lock:
            del self._wakeups[wakeup]

    def submit(self, job: Job) -> None:
        with self._lock:
            if not self.closed and job not in self._tickets:
                ticket = self._tickets[job] = Ticket(job)
                self._queues[_home(job)][job.priority][ticket] = None
                self._wake(quick=job.quick)

    def cancel(self, job: Job) -> None:
        with self._lock:
            if ticket := self._tickets.pop(job, None):
                ticket.cancelled = True
                for queues in self._queues.values():
                    for queue in queues.values():
                        queue.pop(ticket, None)
                self._wake(quick=False)

    def cancel_all(self) -> None:
        for job in list(self._tickets):
            self.cancel(job)

    def close(self) -> None:
        with self._lock:
            self.closed = True
            for ticket in self._tickets.values():
                ticket.cancelled = True
            self._wake(quick=True)
            self._wake(quick=False)

    def waiting(self) -> int:
        return self._queued_before(Priority.IMPROVEMENT, tuple(Lane))

    def quick_backlog(self) -> bool:
        return any(self._queues[Lane.QUICK].values())

    def set_cluster_slots(self, slots: int) -> None:
        with self._lock:
            if slots != self._slots[Lane.CLUSTER]:
                self._slots[Lane.CLUSTER] = slots
                self._wake(quick=False)

    def needs_spare(self) -> bool:
        with self._lock:
            return self._next_trial() is not None

    def take(self, lane: Lane) -> Ticket | None:
        with self._lock:
            if lane is Lane.SPARE:
                if trial := self._next_trial():
                    del self._queues[Lane.CLUSTER][trial.job.priority][trial]
                return trial
            if self.closed or len(self._running[lane]) >= self._slots[lane]:
                return None
            held_back = lane is not Lane.QUICK and self.quick_backlog()
            for priority in _URGENT if held_back else Priority:
                for source in self._sources(lane):
                    if queue := self._queues[source][priority]:
                        ticket, _ = queue.popitem(last=False)
                        self._running[lane].add(ticket)
                        if lane is Lane.QUICK and self._improvements_are_free_again():
                            self._wake(quick=False)
                        return ticket
            return None

    def must_stop(self, ticket: Ticket, lane: Lane) -> bool:
        """Whether a running job was cancelled, or is hereby pre-empted."""
        with self._lock:
            if lane is Lane.QUICK:
                return False
            if ticket.cancelled or ticket.preempted or lane is Lane.SPARE:
                return ticket.cancelled or ticket.preempted
            own = ticket.job.priority
            if urgent := self._queued_before(own, self._sources(lane)):
                staying = sum(
                    other.job.priority <= own and not (other.cancelled or other.preempted)
                    for other in self._running[lane]
                )
                ticket.preempted = urgent > self._slots[lane] - staying
            return ticket.preempted

    def put_back(self, ticket: Ticket, lane: Lane, *, local_only: bool = False) -> None:
        with self._lock:
            self._running[lane].discard(ticket)
            if not ticket.cancelled:
                target = Lane.LOCAL if local_only else _home(ticket.job)
                queue = self._queues[target][ticket.job.priority]
                queue[ticket] = None
                queue.move_to_end(ticket, last=False)
                self._wake(quick=ticket.job.quick)

    def release(self, ticket: Ticket, lane: Lane) -> None:
        """Free the ticket's slot and forget its job."""
        with self._lock:
            self._running[lane].discard(ticket)
            if self._tickets.get(ticket.job) is ticket:
                del self._tickets[ticket.job]

    def _next_trial(self) -> Ticket | None:
        lane = Lane.CLUSTER if self._slots[Lane.CLUSTER] else Lane.LOCAL
        long_ago = time.monotonic() - LONG_SECONDS
        held = sum(
            each.started < long_ago and not (each.cancelled or each.preempted)
            for each in self._running[lane]
        )
        if self.closed or held < self._slots[lane]:
            return None
        priorities = _URGENT if self.quick_backlog() else Priority
        for priority in priorities:
            queue = self._queues[Lane.CLUSTER][priority]
            for trials in range(len(TRIAL_SECONDS)):
                if ticket := next((each for each in queue if each.trials == trials), None):
                    return ticket
        return None

    def _sources(self, lane: Lane) -> tuple[Lane, ...]:
        if lane is Lane.LOCAL and not self._slots[Lane.CLUSTER]:
            return (Lane.LOCAL, Lane.CLUSTER)
        return (lane,)

    def _queued_before(self, priority: Priority, lanes: tuple[Lane, ...]) -> int:
        return sum(len(self._queues[lane][p]) for lane in lanes for p in Priority if p < priority)

    def _improvements_are_free_again(self) -> bool:
        return not self.quick_backlog() and any(
            queues[Priority.IMPROVEMENT] for queues in self._queues.values()
        )

    def _wake(self, *, quick: bool) -> None:
        for wakeup, lane in self._wakeups.items():
            # The spare lane goes by the clock.
            if (lane is Lane.QUICK) == quick and (lane is not Lane.SPARE or self.closed):
                wakeup.set()


def _home(job: Job) -> Lane:
    return Lane.QUICK if job.quick else Lane.CLUSTER
