"""What the controller's benchmarks share."""

import shutil
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
import numpy as np
import psutil

from cvsap_ryu.control.storage.sqlite import SqliteStore
from cvsap_ryu.lab import wait_until


def report(measure, ours, baseline=""):
    print(f"{measure:<58}{ours:<34}{baseline}", flush=True)


def spread(seconds):
    middle, high, most = np.percentile(np.array(seconds) * 1000, [50, 99, 100])
    return f"{middle:.1f} ms, p99 {high:.1f}, max {most:.1f}"


def random_body(random, addresses, number, terminals=8, **fields):
    root, *others = random.sample(addresses, terminals + 1)
    group = f"239.1.{number // 256 % 256}.{number % 256}"
    return {"mode": "multicast", "root": root, "terminals": others, "group": group, **fields}


def wait_until_all_active(client, timeout=600, interval=0.1):
    # Loading certificates would take 20 ms of the time that is being measured.
    options = {"trust_env": False, "timeout": 60, "verify": False}
    with httpx.Client(base_url=f"{client.url}/cvsap/v1", **options) as http:

        def any_in(*states):
            pages = (http.get("/requests", params={"state": s, "limit": 1}) for s in states)
            return any(page.json()["requests"] for page in pages)

        # Twice, since a request may pass from one state to the other between two calls.
        unfinished = ("solving", "installing", "degraded", "solving", "installing")
        wait_until(lambda: not any_in(*unfinished), "every request to be active", timeout, interval)
        if any_in("failed"):
            raise RuntimeError(next(client.requests(state="failed"))["reason"])


def wait_until_final(client, timeout=900):
    def is_done():
        return not any(request["improving"] for request in client.requests())

    wait_until(is_done, "the improvements to end", timeout, interval=1)


def stored_trees(lab):
    """The trees in force, by request id, from a copy of the controller's store."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(lab.sandbox.file("state"), folder, dirs_exist_ok=True)
        with closing(SqliteStore(Path(folder))) as store:
            return {each.id: each.current.tree for each in store.take_records() if each.current}


@contextmanager
def timing_calls(*calls, pause=0.01):
    """Makes the calls in turn, on a thread, and collects how long each took."""
    times, done = [], threading.Event()

    def loop():
        while not done.wait(pause):
            start = time.perf_counter()
            calls[len(times) % len(calls)]()
            times.append(time.perf_counter() - start)

    thread = threading.Thread(target=loop)
    thread.start()
    try:
        yield times
    finally:
        done.set()
        thread.join()


def megabytes(pid):
    """Resident memory of the controller, and of its workers."""
    process = psutil.Process(pid)
    workers = sum(child.memory_info().rss for child in process.children(recursive=True))
    return process.memory_info().rss / 2**20, workers / 2**20
