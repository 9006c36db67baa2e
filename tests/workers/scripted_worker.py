"""A worker whose solver does what the instance's root tells it to. See `scripts.py`."""

import ctypes
import json
import os
import signal
import threading
import time
from dataclasses import replace
from pathlib import Path

from cvsap_ryu.problem import Result
from cvsap_ryu.workers import worker
from cvsap_ryu.workers.child import channel_to_parent


def solve(instance, *, on_progress=None, should_stop=lambda: False, **options):
    seen = {
        **options,
        "pid": os.getpid(),
        "parent": os.getppid(),
        "niceness": os.nice(0),
        "blas_threads": os.environ.get("OPENBLAS_NUM_THREADS"),
    }

    def tree(index):
        return Result(
            "feasible",
            instance.links[index].cost,
            paths=((instance.root, "t"),),
            path_links=((index,),),
            reason=json.dumps(seen),
        )

    result = tree(len(instance.links) - 1)
    for step in instance.root:
        verb, _, argument = step.partition(" ")
        if verb == "send":
            on_progress(tree(int(argument)))
        elif verb == "send-invalid":
            on_progress(replace(tree(0), cost=0.5))
        elif verb == "return":
            result = tree(int(argument))
        elif verb == "return-invalid":
            result = replace(tree(0), cost=0.5)
        elif verb == "until":
            while not (Path(argument).exists() or should_stop()):
                time.sleep(0.005)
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


def _is_first_time(marker):
    first = not Path(marker).exists()
    Path(marker).touch()
    return first


def main():
    worker.serve(channel_to_parent(), solve)
