"""The program of the gateway process, which holds the Dask client.

It takes numbered orders from its parent and pins each to one Dask worker, so that it knows which
orders a lost worker took with it. Dask would instead wait for another worker, without limit.
"""

import asyncio
import contextlib
import logging
import pickle
import sys
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import distributed

from cvsap_ryu.workers import remote
from cvsap_ryu.workers.channel import Channel
from cvsap_ryu.workers.child import channel_to_parent
from cvsap_ryu.workers.messages import PROTOCOL_VERSION, Ending, LastGraph, Lost, Order, Slots, Tree

POLL_SECONDS = 0.25
SCHEDULER_SECONDS = 3.0
# Beyond an order's deadline, which the Dask worker keeps: for queueing and a solver's restart.
SLACK_SECONDS = 5.0
WARM_UP_SECONDS = 20.0
RETRY_WORKER_SECONDS = 30.0


@dataclass
class _Running:
    worker: str
    task: "asyncio.Task[None]"


class Gateway:
    def __init__(self, channel: Channel, scheduler: str, worker_module: str) -> None:
        self._channel = channel
        self._scheduler = scheduler
        self._module = worker_module
        self._topic = f"cvsap-trees-{uuid.uuid4().hex}"
        self._client: Any = None
        self._trouble: str | None = None
        self._warm_threads: dict[str, int] = {}
        self._warm_ups: dict[str, asyncio.Task[None]] = {}
        self._unfit: dict[str, str] = {}
        self._running: dict[int, _Running] = {}
        self._last_graph = LastGraph()
        self._graphs: dict[str, tuple[bytes | None, Any]] = {}
        """The graph that each worker holds, and its future."""

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        loop.add_reader(self._channel, self._read)
        connection = asyncio.create_task(self._stay_connected())
        while self._channel.connected and not connection.done():
            self._announce_slots()
            await asyncio.sleep(POLL_SECONDS)

    def _read(self) -> None:
        for number, message in self._channel.receive(0):
            if isinstance(message, Order):
                self._start(number, self._last_graph.put_back(message))
            elif running := self._running.pop(number, None):
                running.task.cancel()
        if not self._channel.connected:
            asyncio.get_running_loop().remove_reader(self._channel)

    def _send(self, number: int | None, message: Slots | Tree | Ending) -> None:
        self._channel.send((number, message))
        if self._channel.has_backlog:
            asyncio.get_running_loop().add_writer(self._channel, self._write)

    def _write(self) -> None:
        self._read()
        if not self._channel.has_backlog:
            asyncio.get_running_loop().remove_writer(self._channel)

    def _announce_slots(self) -> None:
        count = sum(self._warm_threads.values())
        reason = self._trouble
        if reason is None and self._unfit and len(self._unfit) == len(self._warm_ups):
            reason = min(self._unfit.values())
        self._send(None, Slots(count, None if count else reason))

    async def _stay_connected(self) -> None:
        while True:
            try:
                await self._follow_workers()
            except Exception as error:
                # A timeout's text is empty, and the others' vary from try to try.
                cause = f" ({error})" if isinstance(error, ValueError | TypeError) else ""
                self._trouble = f"the Dask scheduler does not answer{cause}"
                for worker in list(self._warm_ups):
                    self._drop(worker, self._trouble)
            if self._client is not None:
                with contextlib.suppress(Exception):
                    await asyncio.wait_for(self._client.close(timeout=1), SCHEDULER_SECONDS)
                self._client = None
            await asyncio.sleep(POLL_SECONDS)

    async def _follow_workers(self) -> None:
        client = self._client = distributed.Client(
            self._scheduler, asynchronous=True, timeout=SCHEDULER_SECONDS, name="cvsap"
        )
        await asyncio.wait_for(client, 2 * SCHEDULER_SECONDS)
        client.subscribe_topic(self._topic, self._forward_tree)
        stream = client.scheduler_comm
        # A client that has reconnected by itself has lost its futures and its subscription.
        while client.status == "running" and client.scheduler_comm is stream:
            threads = await asyncio.wait_for(client.nthreads(), SCHEDULER_SECONDS)
            self._trouble = None if threads else "the Dask cluster has no workers"
            for worker in self._warm_ups.keys() - threads.keys():
                self._drop(worker, f"the Dask worker {worker} was lost")
            for worker in threads.keys() - self._warm_ups.keys():
                self._warm_ups[worker] = asyncio.create_task(self._warm_up(worker, threads[worker]))
            await asyncio.sleep(POLL_SECONDS)
        raise ConnectionError

    async def _warm_up(self, worker: str, threads: int) -> None:
        while True:
            call = self._call(worker, remote.warm_up, PROTOCOL_VERSION, self._module, threads)
            try:
                await asyncio.wait_for(call, WARM_UP_SECONDS)
            except asyncio.TimeoutError:
                self._unfit[worker] = f"the Dask worker {worker} is busy or slow to start"
            except Exception as error:
                self._unfit[worker] = f"the Dask worker {worker} cannot solve: {error}"
                await asyncio.sleep(RETRY_WORKER_SECONDS)
            else:
                self._unfit.pop(worker, None)
                self._warm_threads[worker] = threads
                self._announce_slots()
                return

    def _drop(self, worker: str, reason: str) -> None:
        """Give the worker's orders back. If it is still listed, it must warm up again."""
        self._warm_threads.pop(worker, None)
        self._graphs.pop(worker, None)
        self._unfit.pop(worker, None)
        self._warm_ups.pop(worker).cancel()
        self._announce_slots()
        for number, running in list(self._running.items()):
            if running.worker == worker:
                self._running.pop(number).task.cancel()
                self._send(number, Lost(reason))

    def _start(self, number: int, order: Order) -> None:
        free = Counter(self._warm_threads)
        free.subtract(running.worker for running in self._running.values())
        if not free:
            self._send(number, Lost("the Dask cluster has no workers"))
            return
        [(worker, _)] = free.most_common(1)
        task = asyncio.create_task(self._solve(number, order, worker))
        self._running[number] = _Running(worker, task)

    async def _solve(self, number: int, order: Order, worker: str) -> None:
        try:
            if worker not in self._graphs or self._graphs[worker][0] != order.graph:
                future = self._client.submit(bytes, order.graph, workers=[worker], pure=False)
                self._graphs[worker] = order.graph, future
            # Dask would take a named tuple apart.
            parts = self._graphs[worker][1], pickle.dumps(order._replace(graph=None))
            call = self._call(worker, remote.solve_order, self._module, *parts, self._topic, number)
            messages = await asyncio.wait_for(
                call, None if order.deadline is None else order.deadline + SLACK_SECONDS
            )
        except Exception as error:
            if number in self._running:
                self._drop(worker, f"the Dask worker {worker} did not answer: {error!r}")
            return
        if self._running.pop(number, None):
            for message in messages:
                self._send(number, message)

    async def _call(self, worker: str, function: Callable[..., Any], *arguments: Any) -> Any:
        future = self._client.submit(function, *arguments, workers=[worker], pure=False)
        try:
            return await future
        finally:
            # Releasing a future that has not finished cancels its task.
            future.release()

    def _forward_tree(self, event: tuple[float, tuple[int, bytes]]) -> None:
        _, (number, tree) = event
        if number in self._running:
            self._send(number, pickle.loads(tree))


def main() -> None:
    channel = channel_to_parent()
    # What matters reaches the parent's log, once, as the reason for having no slots.
    logging.disable()
    scheduler, worker_module = sys.argv[1:]
    asyncio.run(Gateway(channel, scheduler, worker_module).run())
