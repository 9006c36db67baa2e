"""A worker whose solver does what the name of the problem's root tells it to. See `scripts.py`."""

import ctypes
import json
import os
import signal
import threading
import time
from pathlib import Path

from cvsap_ryu.problem import paths
from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.workers import worker
from cvsap_ryu.workers.child import channel_to_parent


def solve(problem, *, on_progress=None, should_stop=lambda: False, **options):
    seen = {
        **options,
        "graph": problem.graph.derived(_arrival),
        "pid": os.getpid(),
        "parent": os.getppid(),
        "niceness": os.nice(0),
        "blas_threads": os.environ.get("OPENBLAS_NUM_THREADS"),
    }

    def tree(index):
        trees = ((paths.Path(0, (index,), 1),),)
        return Solution("feasible", problem.graph.cost[index], trees=trees, reason=json.dumps(seen))

    on_progress = on_progress or (lambda tree: None)
    result = tree(problem.graph.arc_count - 1)
    for step in problem.graph.names[0]:
        verb, _, argument = step.partition(" ")
        if verb == "send":
            on_progress(tree(int(argument)))
        elif verb == "send-invalid":
            on_progress(tree(0)._replace(cost=0.5))
        elif verb == "return":
            result = tree(int(argument))
        elif verb == "return-invalid":
            result = tree(0)._replace(cost=0.5)
        elif verb == "until":
            while not (Path(argument).exists() or should_stop()):
                time.sleep(0.005)
        elif verb == "take":
            seconds = min(float(argument), options["time_limit"])
            time.sleep(seconds)
            result = result._replace(seconds=seconds)
        elif verb == "hang":
            # Through PyDLL, the call holds the interpreter as SCIP does.
            ctypes.PyDLL(None).sleep(600)
        elif verb == "crash" or (verb == "crash-once" and _is_first_time(argument)):
            os.kill(os.getpid(), signal.SIGKILL)
        elif verb == "leave-thread":
            worker.STRAY_THREAD_SECONDS = 0.1
            threading.Thread(target=time.sleep, args=(600,)).start()
        elif verb == "raise":
            raise ZeroDivisionError("as scripted")
    return result


def _arrival(graph):
    return time.monotonic()


def _is_first_time(marker):
    first = not Path(marker).exists()
    Path(marker).touch()
    return first


def main():
    worker.serve(channel_to_parent(), solve)
