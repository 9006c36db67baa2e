"""The public instance sets, with their published optima."""

import csv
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
