"""What control/ still needs of trees as results."""

import math
from collections.abc import Sequence

from cvsap_ryu.problem.delays import is_late
from cvsap_ryu.problem.parts import Link, Node
from cvsap_ryu.problem.paths import Path, terminal_routes
from cvsap_ryu.problem.result import Result

__all__ = ["is_late", "terminal_delays", "tree_delay"]


def terminal_delays(
    links: Sequence[Link], mode: str, root: Node, tree: Result
) -> dict[Node, float]:
    paths = [Path(p[0], arcs, p[-1]) for p, arcs in zip(tree.paths, tree.path_links, strict=True)]
    routes = terminal_routes(paths, root, mode == "aggregation")
    return {end: math.fsum(links[arc].delay for arc in route) for end, route in routes.items()}


def tree_delay(links: Sequence[Link], mode: str, root: Node, tree: Result) -> float:
    return float(f"{max(terminal_delays(links, mode, root, tree).values(), default=0):.15g}")
