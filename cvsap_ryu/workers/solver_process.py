"""Driving one worker process: its start, its orders and their deadlines."""

import math
import time
from collections.abc import Callable

import psutil

from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.workers.channel import Wakeup
from cvsap_ryu.workers.child import Child
from cvsap_ryu.workers.messages import Crashed, Ending, Failed, LastGraph, Order, Stop, Tree

WORKER_MODULE = "cvsap_ryu.workers.worker"
# How long a solver may take to heed its time limit or a `Stop`.
GRACE_SECONDS = 1.0
START_SECONDS = 120.0
# A start may be slow on a busy machine. One that does not even ask for the processor has hung.
STALL_SECONDS = 4.0
_POLL_SECONDS = 0.1


class SolverProcess(Child):
    def __init__(self, module: str, niceness: int = 0) -> None:
        super().__init__(module, niceness=niceness)
        self.warm = False
        self._last_graph = LastGraph()

    def is_alive(self) -> bool:
        """Only between orders."""
        if self.channel.connected and self.channel.receive(0):
            self.warm = True
        return self.channel.connected

    def wait_until_warm(self) -> None:
        """Raises `ChildProcessError` if the worker does not start."""
        began = last_busy = time.monotonic()
        worked = 0.0
        while not self.warm:
            now = time.monotonic()
            if not self.channel.connected:
                raise ChildProcessError(f"its process {self.close()}")
            before, (worked, wants_more) = worked, _effort(self.pid)
            if wants_more or worked > before:
                last_busy = now
            if now > min(began + START_SECONDS, last_busy + STALL_SECONDS):
                self.close()
                raise ChildProcessError("its process hung, and was killed")
            self.warm = bool(self.channel.receive(STALL_SECONDS / 8))

    def run(
        self,
        order: Order,
        on_tree: Callable[[Solution], None],
        should_stop: Callable[[], bool],
        wakeup: Wakeup | None = None,
    ) -> Ending:
        """Solve the order. `should_stop` is asked whenever `wakeup` is set, and now and then.

        A worker that had to be killed leaves its channel disconnected.
        """
        deadline = time.monotonic() + (math.inf if order.deadline is None else order.deadline)
        stopping = False
        self.channel.send(self._last_graph.leave_out(order))
        while True:
            # Taken before reading, so that time spent in `on_tree` is not held against the worker.
            left = deadline - time.monotonic()
            for message in self.channel.receive(min(left, _POLL_SECONDS), wakeup):
                if not isinstance(message, Tree):
                    ending: Ending = message
                    return ending
                on_tree(message.result)
            if not self.channel.connected:
                return Crashed(f"the solver's process {self.close()}")
            if left <= 0:
                self.close()
                return Failed("the solver overran its time and was killed")
            if not stopping and should_stop():
                stopping = True
                self.channel.send(Stop())
                deadline = min(deadline, time.monotonic() + GRACE_SECONDS)


def _effort(pid: int) -> tuple[float, bool]:
    """The processor time that a process has used, and whether it waits for more or for the disk."""
    try:
        process = psutil.Process(pid)
        is_busy = process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
        return sum(process.cpu_times()[:2]), is_busy
    except psutil.Error:
        return 0.0, True  # it cannot be seen, so it gets all of its time
