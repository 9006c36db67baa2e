"""Annealing beside the exact search: it rounds LP solutions, and routes integer ones."""

import itertools
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from cvsap_ryu.solver.annealing import Annealer
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.time_share import TimeShare
from cvsap_ryu.solver.virtual.model import Choice
from cvsap_ryu.solver.virtual.problem import ArcProblem

# Of the time of a search that has a single core.
_TIME_SHARE = 0.2
_SWEEPS, _LONGEST_FACTOR = 1000, 32
# Shorter rounds in a thread would keep taking the interpreter lock from the search.
_THREAD_STEPS = 100_000
_HEATS = (0.1, 0.15, 0.2, 0.3, 0.45, 0.7, 1.0)


class Companion:
    def __init__(self, run: Run, annealer: Annealer, problem: ArcProblem) -> None:
        self._run, self._annealer, self._graph = run, annealer, problem.graph
        self._rng = np.random.default_rng(run.seed)
        self._latest: Choice | None = None
        self._rounds = itertools.count(1)
        self._share = TimeShare(_TIME_SHARE)

    def on_fractional(self, choice: Choice) -> None:
        self._latest = choice
        if choice.is_integral():
            self.on_integral(choice)
        elif self._run.cores == 1 and self._share.is_due():
            with self._share:
                self.step()

    def on_integral(self, choice: Choice) -> None:
        chosen = self._graph.subgraph(choice.arcs[choice.shares > 0.5])
        self._annealer.route(list(zip(chosen.tail.tolist(), chosen.head.tolist(), strict=True)))

    def step(self, least_sweeps: int = 0) -> None:
        """One round of annealing. Most rounds are short, and ever fewer are ever longer."""
        number = next(self._rounds)
        sweeps = max(least_sweeps, _SWEEPS * min(number & -number, _LONGEST_FACTOR))
        heat = float(self._rng.choice(_HEATS))
        routed = self._annealer.links_bind and self._rng.random() < 0.7
        if self._latest is None or self._rng.random() < 0.25:
            self._annealer.improve(sweeps, heat, routed)
        else:
            self._annealer.anneal(self._rounded(self._latest), sweeps, heat, routed)

    def _rounded(self, choice: Choice) -> list[tuple[int, int]]:
        """Open about as many sites as the LP does, and wish for its arcs, the fullest first."""
        count = self._run.network.terminal_count
        sites = choice.in_use[count:-1]
        ranked = np.argsort(-sites * self._rng.uniform(0.5, 1, len(sites))) + count
        is_open = np.ones(len(choice.in_use), bool)
        is_open[ranked[int(np.ceil(sites.sum() - 0.3)) :]] = False
        used = np.flatnonzero((choice.shares > 1e-6) & is_open[self._graph.tail[choice.arcs]])
        used = used[np.argsort(-choice.shares[used] * self._rng.uniform(0.8, 1, len(used)))]
        wished = self._graph.subgraph(choice.arcs[used])
        return list(zip(wished.tail.tolist(), wished.head.tolist(), strict=True))


@contextmanager
def companion(run: Run, annealer: Annealer, problem: ArcProblem) -> Iterator[Companion]:
    """With a second core, the companion has a thread of its own."""
    helper, dismissed = Companion(run, annealer, problem), threading.Event()

    def keep_annealing() -> None:
        while run.cores > 1 and not run.over and not dismissed.is_set():
            helper.step(least_sweeps=_THREAD_STEPS // run.network.terminal_count)

    with ThreadPoolExecutor(1, "cvsap-anneal") as pool:
        annealing = pool.submit(keep_annealing)
        try:
            yield helper
        finally:
            dismissed.set()
    annealing.result()
