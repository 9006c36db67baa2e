"""A Dask cluster as its user sees it: through the gateway process, without importing Dask."""

import importlib.util
import logging
import time
from typing import Any

from cvsap_ryu.problem.numbered import Problem
from cvsap_ryu.workers import solver_process
from cvsap_ryu.workers.channel import Wakeup
from cvsap_ryu.workers.child import Child
from cvsap_ryu.workers.messages import Ending, LastGraph, Lost, Order, Slots, Stop, Tree, pack

log = logging.getLogger(__name__)

GATEWAY_MODULE = "cvsap_ryu.workers.gateway"
GATEWAY_START_SECONDS = 60.0
GATEWAY_SILENCE_SECONDS = 10.0


def dask_is_installed() -> bool:
    """Logs what to do if it is not."""
    if importlib.util.find_spec("distributed") is None:
        log.error("solving here: a Dask cluster needs the extra; run `pip install '.[dask]'`")
        return False
    return True


def order_for(problem: Problem, options: dict[str, Any]) -> Order:
    """`options` are those of `solve`. Its callbacks cannot travel."""
    options = {k: value for k, value in options.items() if k not in ("on_progress", "should_stop")}
    limit = options.get("time_limit")
    deadline = None if limit is None else limit + solver_process.GRACE_SECONDS
    return Order(problem.graph.pickled, pack(problem), options, deadline)


class Cluster(Child):
    """Orders go by number. Each ends in exactly one `Ending`, unless it is withdrawn."""

    def __init__(self, scheduler: str) -> None:
        super().__init__(GATEWAY_MODULE, scheduler, solver_process.WORKER_MODULE)
        self.slots = Slots(0)
        self._scheduler = scheduler
        self._last_graph = LastGraph()
        self._open: set[int] = set()
        self._heard_by = time.monotonic() + GATEWAY_START_SECONDS

    def submit(self, number: int, order: Order) -> None:
        self._open.add(number)
        self.channel.send((number, self._last_graph.leave_out(order)))

    def withdraw(self, number: int) -> None:
        self._open.remove(number)
        self.channel.send((number, Stop()))

    def news(
        self, wakeup: Wakeup | None = None, wait: bool = True
    ) -> list[tuple[int, Tree | Ending]]:
        """Wait for something to happen. A gateway that fails leaves its channel disconnected."""
        left = self._heard_by - time.monotonic()
        messages = self.channel.receive(left if wait else 0, wakeup)
        news = []
        for number, message in messages:
            if isinstance(message, Slots):
                self._set_slots(message)
            elif number in self._open:
                news.append((number, message))
                if not isinstance(message, Tree):
                    self._open.remove(number)
        if messages:
            self._heard_by = time.monotonic() + GATEWAY_SILENCE_SECONDS
        if not self.channel.connected or (left <= 0 and not messages):
            expected = self.killed
            reason = f"the Dask gateway {self.close()}"
            if not expected:
                self._set_slots(Slots(0, reason))
            news += [(number, Lost(reason)) for number in sorted(self._open)]
            self._open.clear()
        return news

    def _set_slots(self, slots: Slots) -> None:
        if slots != self.slots and slots.count:
            log.info("the Dask cluster at %s takes %d jobs at once", self._scheduler, slots.count)
        elif slots != self.slots and slots.reason:
            log.warning("solving here, not on %s: %s", self._scheduler, slots.reason)
        self.slots = slots
