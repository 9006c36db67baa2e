"""The solver's tables: operators' networks, the paper's families, small and public instances."""

import argparse
import importlib.util
import random
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import median

import networkx as nx

from benchmarks.solver_operators import LARGE, MEDIUM, priced_request
from benchmarks.solver_pace import PACE_COLUMNS, PACE_FOLDER, track_row
from benchmarks.solver_plot import gap_at, plot_gaps
from benchmarks.solver_runs import Measured, measure, warm_up
from benchmarks.solver_sets import facility_cases, solve_with_steinerpy, steiner_cases
from cvsap_ryu import Instance, Link, Result, Site, solve
from cvsap_ryu.problem.generators import grid_instance, isp_instance

PROJECT = Path(__file__).resolve().parents[1]
SETTINGS = ("virtucast", "virtucast-t", "virtucast-s", "virtucast-plain")
RUN_COLUMNS = ("Limit", "Optimal", "Median time", "Longest", "Median gap", "Worst gap", "Memory")


@dataclass(frozen=True)
class Effort:
    quick: bool
    first_seed: int
    most_seeds: int
    data: Path

    def instances(self, make: Callable[[int], Instance], count: int) -> list[Instance]:
        count = min(self.most_seeds, -(-count // 10) if self.quick else count)
        return [make(self.first_seed + n) for n in range(count)]

    def limit(self, seconds: float) -> float:
        return min(seconds, 3) if self.quick else seconds


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def percent(share: float) -> str:
    return "no tree" if share == float("inf") else f"{share:.2%}"


def optimal_count(results: Iterable[Result]) -> str:
    statuses = [result.status for result in results]
    return f"{statuses.count('optimal')} of {len(statuses)}"


def run_row(name: str, instances: list[Instance], method: str, limit: float) -> list[Measured]:
    runs = measure(instances, method, limit)
    times, gaps = [run.result.seconds for run in runs], [run.gap for run in runs]
    row(
        name,
        f"`{method}`",
        f"{limit:g} s",
        optimal_count(run.result for run in runs),
        *map(duration, (median(times), max(times))),
        *map(percent, (median(gaps), max(gaps))),
        f"{max(run.megabytes for run in runs):.0f} MB",
    )
    return runs


def require_agreement(*methods: list[Measured]) -> None:
    for runs in zip(*methods, strict=True):
        best = min(float("inf") if run.result.cost is None else run.result.cost for run in runs)
        if any((run.result.lower_bound or 0) > best * (1 + 1e-9) for run in runs):
            sys.exit("one method's bound is above another's tree")


def medium(effort: Effort) -> None:
    header("Instances", "Method", *RUN_COLUMNS)
    for name, make in MEDIUM.items():
        run_row(name, effort.instances(make, 5), "auto", effort.limit(10))


def large(effort: Effort) -> None:
    limit = effort.limit(60)
    gaps = (
        f"{kind} gap after {time:g} s"
        for time in (limit / 6, limit)
        for kind in ("Median", "Worst")
    )
    header("Instances", *gaps, "Optimal", "Stalled", "Memory")
    for name, make in LARGE.items():
        runs = measure(effort.instances(make, 5), "auto", limit)
        early, late = [gap_at(run, limit / 6) for run in runs], [run.gap for run in runs]
        row(
            name,
            *map(percent, (median(early), max(early), median(late), max(late))),
            optimal_count(run.result for run in runs),
            sum(0 < after >= before for before, after in zip(early, late, strict=True)),
            f"{max(run.megabytes for run in runs):.0f} MB",
        )


def grid12(effort: Effort) -> None:
    header("Instances", "Method", *RUN_COLUMNS)
    grids = effort.instances(partial(grid_instance, 12), 5)
    ours, papers = (run_row("Grid 12", grids, m, effort.limit(45)) for m in ("auto", "virtucast"))
    require_agreement(ours, papers)
    ratios = [b.result.seconds / a.result.seconds for a, b in zip(ours, papers, strict=True)]
    print(f"\nAt the median, auto is at least {median(ratios):.0f} times as fast.")


def grids(effort: Effort) -> None:
    header("Instances", "Method", *RUN_COLUMNS)
    for name, make in (
        ("Grid 16", partial(grid_instance, 16)),
        ("Grid 10, link capacity 1", partial(grid_instance, 10, link_capacity=1)),
    ):
        run_row(name, effort.instances(make, 10), "auto", effort.limit(60))


def with_heuristic(name: str, instances: list[Instance], limit: float) -> None:
    header("Instances", "Method", *RUN_COLUMNS)
    exact, quick = run_row(name, instances, "auto", limit), run_row(name, instances, "heuristic", 1)
    require_agreement(exact, quick)
    costs = [(a.result.cost, b.result.cost) for a, b in zip(exact, quick, strict=True)]
    excess = [found / min(best, found) - 1 for best, found in costs]
    print(f"\nHeuristic above the best tree: median {median(excess):.2%}, worst {max(excess):.2%}.")


def grid20(effort: Effort) -> None:
    with_heuristic("Grid 20", effort.instances(partial(grid_instance, 20), 20), effort.limit(30))


def isp1600(effort: Effort) -> None:
    with_heuristic("ISP 1,600", effort.instances(partial(isp_instance, 1600), 5), effort.limit(60))


def isp3200(effort: Effort) -> None:
    with_heuristic("ISP 3,200", effort.instances(partial(isp_instance, 3200), 5), effort.limit(60))


def small_instance(seed: int, link_capacities: tuple[int, ...]) -> Instance:
    """A small-world network of 50 nodes and 100 links, with 10 terminals and 10 sites."""
    rng = random.Random(seed)
    edges = nx.connected_watts_strogatz_graph(50, 4, 0.3, seed=seed).edges
    root, *others = rng.sample(range(50), 21)
    sites = [Site(node, rng.randint(1, 15), 5) for node in others[10:]]
    links = [Link(*edge, rng.randint(1, 10), rng.choice(link_capacities)) for edge in edges]
    return Instance("multicast", root, others[:10], sites, links, root_capacity=5)


def controller_instance(seed: int) -> Instance:
    """8 receivers on a grid of 484 switches, each of which can copy."""
    rng = random.Random(seed)
    graph = nx.grid_2d_graph(22, 22).to_directed()
    root, *switches = rng.sample(list(graph), 9)
    hosts = [f"host {number}" for number in range(8)]
    graph.add_edges_from(zip(switches, hosts, strict=True), weight=0)
    return Instance.from_graph(graph, root, hosts)


def small(effort: Effort) -> None:
    header("Instances", "Optimal", "Median time", "Longest")
    warm_up()
    for name, make in (
        ("50 nodes, 10 terminals, link capacity 3", partial(small_instance, link_capacities=(3,))),
        ("The same, link capacities 1 to 3", partial(small_instance, link_capacities=(1, 2, 3))),
        ("484 switches that all copy, 8 terminals", controller_instance),
        ("100 switches, 20 priced sites, 4 receivers", partial(priced_request, receivers=4)),
        ("The same, 12 receivers", partial(priced_request, receivers=12)),
    ):
        results = [solve(instance) for instance in effort.instances(make, 50)]
        times = [result.seconds for result in results]
        row(name, optimal_count(results), duration(median(times)), duration(max(times)))


def public(effort: Effort) -> None:
    if not effort.data.is_dir():
        print(f"\nThe public sets are not in {effort.data}; give their folder with --data.")
        return
    cases = [*steiner_cases(effort.data), *facility_cases(effort.data)][:: 8 if effort.quick else 1]
    limit = effort.limit(10)

    def solve_with_auto(instance: Instance, time_limit: float) -> tuple[float | None, float]:
        result = solve(instance, time_limit=time_limit)
        return result.cost if result.status == "optimal" else None, result.seconds

    solvers = {"cvsap": solve_with_auto}
    if importlib.util.find_spec("steinerpy"):
        solvers["steinerpy"] = solve_with_steinerpy
    warm_up()
    header("Solver", "Limit", "Published optimum proven", "Wrong", "Median time", "Longest")
    seconds = {}
    for name, solver in solvers.items():
        solver(cases[0].instance, limit)
        costs, seconds[name] = zip(*(solver(case.instance, limit) for case in cases), strict=True)
        errors = [abs(c - case.optimum) for c, case in zip(costs, cases, strict=True) if c]
        wrong = sum(error > 0.01 for error in errors)
        times = map(duration, (median(seconds[name]), max(seconds[name])))
        row(name, f"{limit:g} s", f"{len(errors) - wrong} of {len(cases)}", wrong, *times)
        if wrong and name == "cvsap":
            sys.exit("a proven optimum differs from the published one")
    if "steinerpy" in seconds:
        ratios = [b / a for a, b in zip(seconds["cvsap"], seconds["steinerpy"], strict=True)]
        faster = sum(ratio > 1 for ratio in ratios)
        print(
            f"\ncvsap is faster on {faster}, and {median(ratios):.1f} times as fast at the median."
        )


def pace(effort: Effort) -> None:
    if not (effort.data / PACE_FOLDER).is_dir():
        print(f"\n{PACE_FOLDER} is not in {effort.data}; give its folder with --data.")
        return
    header(*PACE_COLUMNS)
    for track in (1, 2):
        row(*track_row(effort.data, track, effort.limit(10), 10 if effort.quick else 1))


def paper(effort: Effort) -> None:
    header("Instances", "Method", *RUN_COLUMNS)
    panels = {}
    for side, count, limit, methods in (
        (10, 5, 10, ("auto", *SETTINGS, "mcf")),
        (20, 1, 30, ("auto", "virtucast", "mcf")),
    ):
        name, instances = f"Grid {side}", effort.instances(partial(grid_instance, side), count)
        panels[name] = {m: run_row(name, instances, m, effort.limit(limit)) for m in methods}
        require_agreement(*panels[name].values())
    plot_gaps(panels, PROJECT / "benchmarks" / "results" / "solver-gap.png")
    print("\nThe gap over time is in benchmarks/results/solver-gap.png.")


TABLES = {
    t.__name__: t
    for group in (
        (medium, large),
        (grid12, grids, grid20, isp1600, isp3200),
        (small, public, pace, paper),
    )
    for t in group
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--quick", action="store_true", help="a tenth of the instances, 3 s each")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--most-seeds", type=int, default=50, help="instances for each row")
    parser.add_argument("--data", type=Path, default=PROJECT.parent / "shared" / "data")
    options = parser.parse_args()
    if unknown := set(options.tables) - set(TABLES):
        parser.error(f"no table is named {', '.join(sorted(unknown))}")
    for name in options.tables or TABLES:
        TABLES[name](Effort(options.quick, options.first_seed, options.most_seeds, options.data))


if __name__ == "__main__":
    main()
