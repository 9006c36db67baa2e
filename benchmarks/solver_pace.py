"""The public Steiner instances of PACE 2018's two exact tracks, against their published optima."""

import lzma
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import NamedTemporaryFile

from benchmarks.solver_runs import warm_up
from benchmarks.solver_sets import _listed
from cvsap_ryu import Instance, Result, solve

PACE_FOLDER = "pace2018-public"
PACE_COLUMNS = ("Track", "Limit", "Proven", "In 1 s", "Median time", "Worst tree", "Worst gap")


def unpacked(path: Path) -> Instance:
    with NamedTemporaryFile(suffix=".gr") as file:
        Path(file.name).write_bytes(lzma.decompress(path.read_bytes()))
        return Instance.from_file(file.name)


def solve_track(
    data: Path, track: int, limit: float, stride: int
) -> Iterator[tuple[Result, float]]:
    """Each result with the published optimum, which it must not contradict."""
    warm_up()
    listed = [case for case in _listed(data / PACE_FOLDER) if case[0].startswith(f"track{track}")]
    for name, path, optimum in listed[::stride]:
        result = solve(unpacked(path), time_limit=limit)
        found = f"{name}: {result.lower_bound} to {result.cost} in {result.seconds:.2f} s"
        print(f"{found}, optimum {optimum}", file=sys.stderr)
        if result.cost is None or not (result.lower_bound or 0) <= optimum <= result.cost:
            sys.exit("the result contradicts the published optimum")
        yield result, optimum


def track_row(data: Path, track: int, limit: float, stride: int = 1) -> tuple[object, ...]:
    runs = list(solve_track(data, track, limit, stride))
    proven = [result.seconds for result, _ in runs if result.status == "optimal"]
    excess = max((result.cost or 0) / optimum - 1 for result, optimum in runs)
    return (
        track,
        f"{limit:g} s",
        f"{len(proven)} of {len(runs)}",
        sum(seconds <= 1 for seconds in proven),
        f"{median(result.seconds for result, _ in runs) * 1000:.0f} ms",
        f"{excess:.2%} above the optimum",
        f"{max(result.gap or 0 for result, _ in runs):.2%}",
    )
