"""The public instance sets, with their published optima."""

import csv
import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import networkx as nx

from cvsap_ryu import Instance


class Case(NamedTuple):
    name: str
    instance: Instance
    optimum: float


def _listed(folder: Path) -> Iterator[tuple[str, Path, float]]:
    for row in csv.DictReader((folder / "optima.csv").read_text().splitlines()):
        yield row["name"], folder / row["file"], float(row["optimum"])


def steiner_cases(data: Path) -> Iterator[Case]:
    for folder in ("steinlib", "steinlib-gene", "pace2018"):
        for name, path, optimum in _listed(data / folder):
            yield Case(name, Instance.from_file(path), optimum)


def facility_cases(data: Path) -> Iterator[Case]:
    """A facility's opening cost lies on its arc from the root."""
    for name, path, optimum in _listed(data / "orlib-ufl"):
        words = iter(path.read_text().split())
        facilities = [f"f{index}" for index in range(int(next(words)))]
        customers = [f"c{index}" for index in range(int(next(words)))]
        graph = nx.DiGraph()
        for facility in facilities:
            _capacity, opening = next(words), next(words)
            graph.add_edge("root", facility, weight=float(opening))
        for customer in customers:
            _demand = next(words)
            for facility in facilities:
                graph.add_edge(facility, customer, weight=float(next(words)))
        yield Case(name, Instance.from_graph(graph, "root", customers, facilities), optimum)


def solve_with_steinerpy(instance: Instance, time_limit: float) -> tuple[float | None, float]:
    """The proven optimum, if there is one in time, and the seconds from the graph to it."""
    import steinerpy

    logging.disable(logging.WARNING)
    graph = nx.DiGraph() if instance.directed else nx.Graph()
    # Of parallel links the cheapest comes last, and stays.
    dearest_first = sorted(instance.links, key=lambda link: -link.cost)
    graph.add_weighted_edges_from(link[:3] for link in dearest_first)
    started = time.perf_counter()
    if instance.directed:
        problem = steinerpy.DirectedSteinerProblem(graph, instance.root, list(instance.terminals))
    else:
        problem = steinerpy.SteinerProblem(graph, [[instance.root, *instance.terminals]])
    try:
        solution = problem.get_solution(time_limit=time_limit)
    except RuntimeError:
        return None, time.perf_counter() - started
    return solution.objective if solution.gap < 1e-9 else None, time.perf_counter() - started
