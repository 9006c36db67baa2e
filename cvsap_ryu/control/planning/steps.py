"""A search is a generator. It yields each problem that it wants solved and is sent the solution,
so it knows nothing of workers."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.workers import Job, Priority, Solvers

_SHORTEST_SECONDS = 0.1


class Step(NamedTuple):
    prepare: Callable[[], Problem]
    """Called when a worker is free, so that the problem is fresh."""
    seconds: float | None
    """None asks for a quick answer."""
    on_tree: Callable[[Solution], None] | None = None
    on_comparison: Callable[[list[dict[str, Any]]], None] | None = None


_T = TypeVar("_T")
Steps = Generator[Step, Solution, _T]


@dataclass(eq=False)
class Run(Generic[_T]):
    """Takes one search through the workers, and gives its result to `done`."""

    solvers: Solvers
    urgency: Priority
    steps: Steps[_T]
    done: Callable[[_T], None]
    _job: Job | None = None

    def advance(self, solution: Any = None) -> None:
        try:
            prepare, seconds, on_tree, on_comparison = self.steps.send(solution)
        except StopIteration as end:
            self._job = None
            self.done(end.value)
            return
        limit, is_quick = max(_SHORTEST_SECONDS, seconds or 0), seconds is None
        self._job = Job(
            self.urgency, prepare, limit, self.advance, on_tree, is_quick, on_comparison
        )
        self.solvers.submit(self._job)

    def cancel(self) -> None:
        if self._job:
            self.solvers.cancel(self._job)
            self._job = None

    def give_up(self) -> None:
        """Ends the search as if no worker found anything more."""
        while self._job:
            self.cancel()
            self.advance(Solution("unknown", reason="no solver came free in time"))
