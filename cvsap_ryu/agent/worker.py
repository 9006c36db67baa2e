"""One running task: its socket, its function and its output."""

import math
from collections import Counter
from collections.abc import Callable

from cvsap_ryu.agent.function import PLUG_IN_FAULTS
from cvsap_ryu.agent.outbox import Outbox
from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.agent.registry import load_function
from cvsap_ryu.agent.udp import (
    BATCH,
    BATCHES_IN_BUFFER,
    Batch,
    listen,
    overruns,
    reassembly_failures,
)


class Worker:
    """Once it is made, no fault of its function gets out of it."""

    def __init__(self, task: Task, address: str, batch: Batch) -> None:
        kind = load_function(task.function)
        self.task = task
        self.stopping = False
        self._batch = batch
        self._received = 0
        self._earlier_failures = reassembly_failures()
        self._function_due = -math.inf
        self.socket = listen(address, task.port)
        try:
            root = task.root, task.root_port
            self._outbox = Outbox(self.socket, root, kind.packets_per_second, kind._largest_output)
            self._function = kind(task, self._outbox.put)
            self._function_counters = self._function.counters
        except BaseException:
            self.socket.close()
            raise
        self.due = -math.inf
        """When `tick` has work next. It is infinite once a stopping task has sent everything."""

    @property
    def counters(self) -> Counter[str]:
        own = Counter(received=self._received, overrun=overruns(self.socket))
        # Some switches steer a first fragment here and the rest elsewhere. No socket sees that.
        own["unassembled"] = reassembly_failures() - self._earlier_failures
        return own + self._outbox.counters + self._function_counters

    def read(self, now: float) -> bool:
        """Serve one batch of input. True if more may be queued."""
        if count := self._batch.read(self.socket):
            self._received += count
            send_train = self._outbox.send_train
            self._run(lambda: self._function._receive_batch(self._batch, now, send_train), now)
        self.tick(now)
        return count == BATCH

    def tick(self, now: float) -> None:
        if self._function_due <= now:
            self._run(lambda: self._function.flush(now), now)
        self._outbox.flush(now)
        self.due = min(self._function_due, self._outbox.deadline())

    def stop(self, now: float) -> None:
        """Take in what is queued, and flush. `tick` then sends whatever is left."""
        self.stopping = True
        for _ in range(BATCHES_IN_BUFFER):
            if not self.read(now):
                break
        self._run(lambda: self._function.flush(math.inf), now)
        self._function_due = math.inf
        self.tick(now)

    def close(self) -> Counter[str]:
        """Returns the final counters."""
        self._outbox.discard()
        with self.socket:
            return self.counters

    def _run(self, step: Callable[[], None], now: float) -> None:
        try:
            step()
            deadline = self._function.deadline()
            self._function_due = math.inf if deadline is None else float(deadline)
        except PLUG_IN_FAULTS:
            self._function._record_fault()
            # A deadline that has passed would make the agent spin on the same fault.
            if not now < self._function_due <= now + self._function.window:
                self._function_due = now + self._function.window
