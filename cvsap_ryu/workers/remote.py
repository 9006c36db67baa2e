"""The tasks that run on a Dask worker.

They solve in worker processes of their own, as the local lane does. So a solver can be killed,
and can crash, without harm to the cluster.
"""

import pickle
import queue

import distributed

from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.workers.messages import PROTOCOL_VERSION, Ending, Lost, Order, Tree
from cvsap_ryu.workers.solver_process import SolverProcess

_idle: dict[str, queue.SimpleQueue[SolverProcess]] = {}


def warm_up(version: int, module: str, count: int) -> None:
    if version != PROTOCOL_VERSION:
        raise RuntimeError("it has another release of cvsap-ryu")
    processes = [_take(module) for _ in range(count)]
    try:
        for process in processes:
            process.wait_until_warm()
    finally:
        for process in processes:
            _idle[module].put(process)


def solve_order(
    module: str, graph: bytes, rest: bytes, topic: str, number: int
) -> list[Tree | Ending]:
    """Publishes each tree under the topic, and returns the last one again with the ending."""
    order: Order = pickle.loads(rest)._replace(graph=graph)
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    last_tree: list[Tree] = []

    def publish(result: Solution) -> None:
        last_tree[:] = [Tree(result)]
        worker.log_event(topic, [number, pickle.dumps(last_tree[0])])

    def is_unwanted() -> bool:
        # Dask cannot interrupt a task. It marks it, also when its client has gone.
        return bool(task.state == "cancelled" or worker.status.name.startswith("clos"))

    process = _take(module)
    try:
        process.wait_until_warm()
        ending = process.run(order, publish, is_unwanted)
    except ChildProcessError as error:
        return [Lost(f"the solver could not start on {worker.address}: {error}")]
    except BaseException:
        process.close()
        raise
    _idle[module].put(process if process.channel.connected else SolverProcess(module))
    if is_unwanted():
        # The solve was cut short, and its result must not pass for the last word.
        ending = Lost(f"the Dask worker {worker.address} is closing")
    return [*last_tree, ending]


def _take(module: str) -> SolverProcess:
    idle = _idle.setdefault(module, queue.SimpleQueue())
    while True:
        try:
            process = idle.get_nowait()
        except queue.Empty:
            return SolverProcess(module)
        if process.is_alive():
            return process
        process.close()
