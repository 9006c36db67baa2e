"""What the controller hands to the solver workers."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Protocol

from cvsap_ryu.problem.numbered import Problem, Solution


class Priority(IntEnum):
    """Most urgent first."""

    REPAIR = 0
    FIRST_TREE = 1
    PLAN = 2
    IMPROVEMENT = 3


@dataclass(eq=False)
class Job:
    """One solve. Its callbacks run on the pool's threads and see only checked trees."""

    priority: Priority
    prepare: Callable[[], Problem | None]
    """Called each time that a worker takes the job, so that the problem is fresh. None drops it."""
    time_limit: float
    on_done: Callable[[Solution], None]
    """Called exactly once, unless the job is cancelled or dropped."""
    on_tree: Callable[[Solution], None] | None = None
    """Called with each better tree on the way."""
    quick: bool = False
    """Wants any good tree within milliseconds. The time limit is then ignored."""
    on_comparison: Callable[[list[dict[str, Any]]], None] | None = None
    """Called before `on_done` with the baselines, unless the solver failed or was killed.
    Several requests have none."""


class Solvers(Protocol):
    """No method blocks, yields or calls back."""

    def submit(self, job: Job) -> None: ...

    def cancel(self, job: Job) -> None:
        """No callback of the job runs after this. A job that has ended is ignored."""

    def waiting(self) -> int:
        """The number of queued jobs that are not improvements."""
