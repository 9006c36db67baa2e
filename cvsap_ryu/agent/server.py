"""The agent: one loop that serves the controller and every task."""

import contextlib
import logging
import math
import resource
import secrets
import selectors
import signal
import socket
import time
from collections import Counter

from cvsap_ryu.agent.channel import Channel
from cvsap_ryu.agent.function import PLUG_IN_FAULTS
from cvsap_ryu.agent.protocol import (
    HEARTBEAT_INTERVAL,
    MAX_REASON,
    Ask,
    Refusal,
    Start,
    Stop,
    Task,
    heartbeats,
    reports,
)
from cvsap_ryu.agent.registry import BUILT_IN, load_function
from cvsap_ryu.agent.udp import Batch
from cvsap_ryu.agent.worker import Worker
from cvsap_ryu.errors import InputError

LEAVING_GRACE = 1.0
# How long a stopped task may take over its last output before the rest is given up.
_DRAIN_LIMIT = 2.0
_HEARTBEAT_SPACING = 0.005
# More tasks take turns, so that reports do not crowd the way to the controller.
_TASKS_PER_REPORT = 100

log = logging.getLogger(__name__)


def describe(counters: Counter[str]) -> str:
    return " ".join(f"{name}={count}" for name, count in counters.items()) or "no packets"


class Agent:
    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._session = secrets.randbits(63)
        self._batch = Batch()
        self._workers: dict[int, Worker] = {}
        self._drain_ends: dict[int, float] = {}
        self._selector = selectors.DefaultSelector()
        self._selector.register(channel.socket, selectors.EVENT_READ, self._obey)
        self._workers_due = math.inf
        self._last_heartbeat = self._heartbeat_due = -math.inf
        self._leaving = False
        self._unreported: list[int] = []
        self._grace_ends = math.inf

    def run(self) -> None:
        """Serve until SIGTERM or SIGINT, then flush. Call it from the main thread."""
        self._signals, signal_writer = socket.socketpair()
        signal_writer.setblocking(False)
        signal.set_wakeup_fd(signal_writer.fileno())
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            signal.signal(number, lambda *_: None)
        self._selector.register(self._signals, selectors.EVENT_READ, self._handle_signals)
        # Each task is a socket, and the usual soft limit is only 1,024.
        _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
        # Importing NumPy later would hold up the tasks that run by then.
        for name in BUILT_IN:
            load_function(name)

        log.info("ready for tasks")
        with self._selector, self._signals, signal_writer, self._channel.socket:
            while self._workers or not self._leaving:
                self._step()
            self._send_heartbeat(time.monotonic())
            signal.set_wakeup_fd(-1)

    def _step(self) -> None:
        due = min(self._workers_due, self._heartbeat_due, self._grace_ends)
        for key, _ in self._selector.select(max(due - time.monotonic(), 0)):
            now = time.monotonic()
            if not isinstance(worker := key.data, Worker):
                key.data(now)
            elif not worker.stopping:
                worker.read(now)
                self._workers_due = min(self._workers_due, worker.due)
        now = time.monotonic()
        if self._grace_ends <= now:
            self._grace_ends = math.inf
            self._selector.unregister(self._channel.socket)
            for task in self._workers:
                self._stop(task, now)
        if self._workers_due <= now:
            self._tick_workers(now)
        if self._heartbeat_due <= now:
            self._send_heartbeat(now)

    def _tick_workers(self, now: float) -> None:
        for worker in self._workers.values():
            if worker.due <= now:
                worker.tick(now)
        for task, drain_ends in list(self._drain_ends.items()):
            if self._workers[task].due == math.inf or drain_ends <= now:
                worker = self._workers.pop(task)
                del self._drain_ends[task]
                log.info("task %d stopped: %s", task, describe(worker.close()))
                self._hasten_heartbeat()
        self._workers_due = min((w.due for w in self._workers.values()), default=math.inf)

    def _obey(self, now: float) -> None:
        for message in self._channel.receive():
            if isinstance(message, Start | Stop) and message.session == self._session:
                if isinstance(message, Start):
                    self._start(message.task)
                else:
                    self._stop(message.task, now)
                self._hasten_heartbeat()
            elif isinstance(message, Ask) and message.session == self._session:
                self._report()

    def _report(self) -> None:
        waiting = [task for task in self._unreported or self._workers if task in self._workers]
        turn, self._unreported = waiting[:_TASKS_PER_REPORT], waiting[_TASKS_PER_REPORT:]
        self._channel.send(reports(self._session, ((t, self._workers[t].counters) for t in turn)))

    def _start(self, task: Task) -> None:
        if task.id in self._workers:
            return
        try:
            worker = Worker(task, self._channel.address, self._batch)
        except PLUG_IN_FAULTS as error:
            reason = (
                str(error)
                if isinstance(error, InputError)
                else f"function {task.function!r} did not start: {error!r}"
            )
            log.warning("task %d refused: %s", task.id, reason)
            self._channel.send([Refusal(self._session, task.id, reason[:MAX_REASON])])
            return
        self._workers[task.id] = worker
        self._selector.register(worker.socket, selectors.EVENT_READ, worker)
        self._workers_due = -math.inf
        log.info(
            "task %d started: %s of %d streams on port %d, for %s:%d",
            *(task.id, task.function, task.children, task.port, task.root, task.root_port),
        )

    def _stop(self, task: int, now: float) -> None:
        worker = self._workers.get(task)
        if worker is not None and not worker.stopping:
            self._selector.unregister(worker.socket)
            worker.stop(now)
            self._drain_ends[task] = time.monotonic() + _DRAIN_LIMIT
            self._workers_due = -math.inf

    def _hasten_heartbeat(self) -> None:
        self._heartbeat_due = min(self._heartbeat_due, self._last_heartbeat + _HEARTBEAT_SPACING)

    def _send_heartbeat(self, now: float) -> None:
        self._channel.send(heartbeats(self._session, self._workers, self._leaving))
        self._last_heartbeat = now
        self._heartbeat_due = now + HEARTBEAT_INTERVAL

    def _handle_signals(self, now: float) -> None:
        for number in self._signals.recv(64):
            if number == signal.SIGUSR1:
                for task, worker in self._workers.items():
                    log.info("task %d: %s", task, describe(worker.counters))
                log.info("control: malformed=%d", self._channel.malformed)
            elif number in (signal.SIGTERM, signal.SIGINT) and not self._leaving:
                self._leaving = True
                self._grace_ends = now + LEAVING_GRACE
                self._hasten_heartbeat()
