"""One measured solve, in a process of its own, so that its peak memory is its own too."""

import math
import multiprocessing
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from cvsap_ryu import Instance, Result, solve
from cvsap_ryu.problem.generators import grid_instance


@dataclass(frozen=True)
class Measured:
    result: Result
    megabytes: float
    gaps: list[tuple[float, float]]  # Seconds, and the gap from then on.

    @property
    def gap(self) -> float:
        return gap_of(self.result)


def gap_of(result: Result) -> float:
    return math.inf if result.gap is None else result.gap


def warm_up(method: str = "auto") -> None:
    """Load NumPy, SCIP and the kernels, as a controller's worker has."""
    solve(grid_instance(8 if method == "auto" else 3), method=method)


def measure(instances: Iterable[Instance], method: str, time_limit: float) -> list[Measured]:
    runs = []
    for instance in instances:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(_measure, instance, method, time_limit).result())
    return runs


def _measure(instance: Instance, method: str, time_limit: float) -> Measured:
    warm_up(method)
    gaps: list[tuple[float, float]] = []

    def record(progress: Result) -> None:
        gaps.append((progress.seconds, gap_of(progress)))

    result = solve(instance, method=method, time_limit=time_limit, on_progress=record)
    record(result)
    # Unlike getrusage, this does not count what the parent held when it started this process.
    kilobytes = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return Measured(result, int(kilobytes) / 1024, gaps)
