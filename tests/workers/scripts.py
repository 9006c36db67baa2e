"""Jobs for the scripted worker, which record what happens to them."""

import json
import time
from pathlib import Path

import psutil

from cvsap_ryu.problem import Instance, Link
from cvsap_ryu.problem.numbering import problem_of
from cvsap_ryu.workers import Job, Priority

# Other processes import from this folder itself: tinyrpc installs a package named `tests`.
FOLDER = Path(__file__).parent
SCRIPTED_WORKER = "scripted_worker"


def scripted_instance(*steps, costs=(9, 5, 3)):
    """Parallel links from the root to one terminal. Tree N takes link N; the last is returned."""
    return Instance("multicast", steps, ("t",), (), [Link(steps, "t", cost) for cost in costs])


def scripted(*steps, **costs):
    return problem_of(scripted_instance(*steps, **costs))


class Probe:
    def __init__(self, *steps, priority=Priority.PLAN, time_limit=60, quick=False, order=None):
        self.instance = scripted(*steps)
        self.prepared = 0
        self.trees, self.results = [], []
        self.order = [] if order is None else order
        self.job = Job(
            priority, self.prepare, time_limit, self.results.append, self.trees.append, quick
        )

    def prepare(self):
        self.prepared += 1
        self.order.append(self)
        return self.instance

    def submit(self, pool):
        pool.submit(self.job)
        return self

    def result(self):
        wait_for(lambda: self.results)
        [result] = self.results
        return result

    def running(self, trees=1):
        """What the worker knew when it sent its tree."""
        wait_for(lambda: len(self.trees) >= trees)
        return seen(self.trees[trees - 1])


def seen(result):
    return json.loads(result.reason)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.005)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
