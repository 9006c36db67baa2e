"""The pool's threads. Each takes jobs from the queue and sees them through one child process."""

import itertools
import logging
import time
from abc import ABC, abstractmethod
from functools import partial

from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.workers import solver_process
from cvsap_ryu.workers.channel import Wakeup
from cvsap_ryu.workers.child import Child
from cvsap_ryu.workers.cluster import Cluster
from cvsap_ryu.workers.job_queue import LONG_SECONDS, JobQueue, Lane
from cvsap_ryu.workers.messages import Crashed, Ending, Finished, Lost, Tree
from cvsap_ryu.workers.solver_process import SolverProcess
from cvsap_ryu.workers.ticket import Ticket

log = logging.getLogger(__name__)

LOCAL_NICENESS = 10
RESTART_PAUSE_SECONDS = 1.0
_LONGEST_PAUSE_SECONDS = 30.0


class Driver(ABC):
    _wakeup: Wakeup

    def __init__(self, jobs: JobQueue, lane: Lane) -> None:
        self._jobs = jobs
        self._lane = lane
        self._child: Child | None = None
        self._held: set[Ticket] = set()

    def run(self) -> None:
        """The thread's whole life."""
        self._wakeup = Wakeup()
        self._jobs.add_wakeup(self._wakeup, self._lane)
        try:
            while not self._jobs.closed:
                try:
                    self._serve()
                except Exception as error:
                    # Without this thread, its lane would take no job ever again.
                    log.exception("a solver thread failed")
                    for ticket in list(self._held):
                        self._end(ticket, ticket.salvage(f"the solver's thread failed: {error}"))
                    time.sleep(RESTART_PAUSE_SECONDS)
                finally:
                    if self._child:
                        self._child.close()
        finally:
            self._jobs.remove_wakeup(self._wakeup)
            self._wakeup.close()

    def kill_child(self) -> None:
        if self._child:
            self._child.kill()

    @abstractmethod
    def _serve(self) -> None:
        """Start a child and work with it for as long as it lives."""

    def _next_ticket(self) -> Ticket | None:
        while ticket := self._jobs.take(self._lane):
            try:
                if ticket.prepare():
                    self._held.add(ticket)
                    return ticket
                self._jobs.release(ticket, self._lane)
            except Exception as error:
                log.exception("a solver job could not be prepared")
                self._end(ticket, ticket.salvage(f"the problem could not be built: {error}"))
            # A long run of dropped jobs must not starve the other green threads.
            time.sleep(0)
        return None

    def _settle(self, ticket: Ticket, ending: Ending) -> None:
        proven = isinstance(ending, Finished) and ending.is_proven
        self._held.discard(ticket)
        if ticket.cancelled:
            self._jobs.release(ticket, self._lane)
        elif ticket.preempted and not proven:
            ticket.start_over()
            self._jobs.put_back(ticket, self._lane)
        elif self._lane is Lane.SPARE and ticket.needs_more_than_its_trial(ending):
            ticket.trials += 1
            ticket.start_over()
            self._jobs.put_back(ticket, self._lane)
        elif isinstance(ending, Finished):
            self._end(ticket, ticket.accept(ending))
        elif isinstance(ending, Lost):
            log.warning("%s; solving its job here", ending.reason)
            self._jobs.put_back(ticket, self._lane, local_only=True)
        elif isinstance(ending, Crashed) and not ticket.crashed_before:
            log.warning("%s; trying its job again", ending.reason)
            ticket.crashed_before = True
            self._jobs.put_back(ticket, self._lane)
        else:
            log.warning("%s", ending.reason)
            self._end(ticket, ticket.salvage(ending.reason))

    def _end(self, ticket: Ticket, result: Solution) -> None:
        self._held.discard(ticket)
        # Released first, so that `on_done` may submit the same job again.
        self._jobs.release(ticket, self._lane)
        ticket.deliver(result)


class LocalDriver(Driver):
    def __init__(self, jobs: JobQueue, lane: Lane) -> None:
        super().__init__(jobs, lane)
        self._failed_starts = 0
        self.warm = False

    def _serve(self) -> None:
        self.warm, is_spare = False, self._lane is Lane.SPARE
        while is_spare and not self._jobs.needs_spare():
            if self._jobs.closed:
                return
            self._wakeup.wait(LONG_SECONDS)
        niceness = 0 if self._lane is Lane.QUICK else LOCAL_NICENESS
        try:
            process = self._child = SolverProcess(solver_process.WORKER_MODULE, niceness)
            process.wait_until_warm()
        except OSError as error:
            if not self._jobs.closed:
                self._after_failed_start(f"the solver could not start: {error}")
            return
        self._failed_starts = 0
        self.warm = True
        while process.channel.connected and not self._jobs.closed:
            if ticket := self._next_ticket():
                order = ticket.order(self._jobs.quick_backlog(), is_trial=is_spare)
                must_stop = partial(self._jobs.must_stop, ticket, self._lane)
                # Nothing stops a quick job, and one socket less saves a switch of threads.
                wakeup = None if self._lane is Lane.QUICK else self._wakeup
                self._settle(ticket, process.run(order, ticket.offer, must_stop, wakeup))
            else:
                process.channel.receive(LONG_SECONDS if is_spare else None, self._wakeup)

    def _after_failed_start(self, reason: str) -> None:
        """Pause before the next start. From the second failure on, jobs are told why."""
        log.error("%s", reason)
        pause = RESTART_PAUSE_SECONDS * 2 ** min(self._failed_starts, 10)
        resume = time.monotonic() + min(pause, _LONGEST_PAUSE_SECONDS)
        self._failed_starts += 1
        while not self._jobs.closed and (left := resume - time.monotonic()) > 0:
            is_hopeless = self._failed_starts > 1 and self._lane is not Lane.SPARE
            if is_hopeless and (ticket := self._next_ticket()):
                self._end(ticket, ticket.salvage(reason))
                time.sleep(0)
            else:
                self._wakeup.wait(left)


class ClusterDriver(Driver):
    def __init__(self, jobs: JobQueue, scheduler: str) -> None:
        super().__init__(jobs, Lane.CLUSTER)
        self._scheduler = scheduler
        self._numbers = itertools.count()
        self._running: dict[int, Ticket] = {}

    def _serve(self) -> None:
        self._running.clear()
        self._jobs.set_cluster_slots(0)
        try:
            cluster = self._child = Cluster(self._scheduler)
        except OSError as error:
            log.error("the Dask gateway could not start: %s", error)
        else:
            while cluster.channel.connected and not self._jobs.closed:
                self._step(cluster)
        resume = time.monotonic() + RESTART_PAUSE_SECONDS
        while not self._jobs.closed and (left := resume - time.monotonic()) > 0:
            self._wakeup.wait(left)

    def _step(self, cluster: Cluster) -> None:
        for number, ticket in list(self._running.items()):
            if self._jobs.must_stop(ticket, self._lane):
                cluster.withdraw(number)
                self._settle(self._running.pop(number), Lost("the job was withdrawn"))
        while taken := self._next_ticket():
            number = next(self._numbers)
            self._running[number] = taken
            cluster.submit(number, taken.order())
        news = cluster.news(self._wakeup)
        self._jobs.set_cluster_slots(cluster.slots.count)
        for number, message in news:
            if isinstance(message, Tree):
                self._running[number].offer(message.result)
            else:
                self._settle(self._running.pop(number), message)
