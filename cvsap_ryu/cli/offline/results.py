"""Solving in front of people: a live line while it runs, the result, and the exit status."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import typer

from cvsap_ryu.problem import Instance, JointInstance, JointResult, Node, Result
from cvsap_ryu.problem.decimals import percent, written
from cvsap_ryu.solver import solve

NO_TREE = 1
_ERASE_LINE = "\r\x1b[K"


def summary(result: Result | JointResult) -> str:
    """One line, with the figures that are known."""
    parts = [result.status]
    if result.cost is not None:
        parts.append(f"cost {written(result.cost)}")
    if result.lower_bound is not None:
        parts.append(f"bound {written(result.lower_bound)}")
    if result.gap is not None:
        parts.append(f"gap {percent(result.gap)}")
    if isinstance(result, Result) and result.delay:
        parts.append(f"delay {result.delay:.6g}")
    return "  ".join([*parts, f"{result.seconds:.2f} s"])


def with_names(sentence: str, names: Mapping[Node, str]) -> str:
    """An export's nodes are switch ids, and the solver's sentences know nothing else."""
    return re.sub(r"\b[0-9a-f]{16}\b", lambda found: names.get(found[0], found[0]), sentence)


def report(result: Result | JointResult, instance: Instance | JointInstance) -> str:
    def shown(nodes: Iterable[Node], between: str) -> str:
        return between.join(instance.names.get(node, str(node)) for node in nodes)

    def shape(tree: Result) -> list[str]:
        return [
            f"active sites: {shown(tree.active_sites, ', ') or 'none'}",
            "paths:" if tree.paths else "paths: none",
            *(f"  {shown(path, ' -> ')}" for path in tree.paths),
        ]

    lines = [summary(result)]
    if result.reason is not None:
        lines.append(with_names(result.reason, instance.names))
    if isinstance(result, JointResult):
        for number, tree in enumerate(result.trees, start=1):
            delay = f"  delay {tree.delay:.6g}" if tree.delay else ""
            lines.append(f"request {number}: cost {written(tree.cost or 0)}{delay}")
            lines += [f"  {line}" for line in shape(tree)]
        for entry in result.shared:
            # That both routes begin and end where they must is no news.
            roots = (
                [r.root for r in instance.requests] if isinstance(instance, JointInstance) else []
            )
            parts = [f"link {shown(instance.links[index][:2], ' - ')}" for index in entry.links]
            parts += [
                f"node {shown([n], '')}" for n in entry.nodes if n not in (*roots, *entry.terminals)
            ]
            parts += [f"the risk {risk}" for risk in entry.risks]
            if parts:
                ends = shown(dict.fromkeys(entry.terminals), " and ")
                lines.append(
                    f"the routes to {ends} {'must ' * entry.forced}share {', '.join(parts)}"
                )
    elif result.has_tree:
        lines += shape(result)
    return "\n".join(map(printable, lines))


@contextmanager
def live_line() -> Iterator[Callable[[Any], None] | None]:
    """A progress callback that rewrites one line of standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield None
        return

    def show(text: str) -> None:
        print(_ERASE_LINE + text, end="", file=sys.stderr, flush=True)

    try:
        show("solving; Ctrl-C stops with the best tree")
        yield lambda result: show(summary(result))
    finally:
        show("")


def printable(line: str) -> str:
    """A node's name must not steer the terminal, or fail in its encoding."""
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def solve_live(instance: Any, **options: Any) -> Any:
    with live_line() as show:
        try:
            return solve(instance, on_progress=show, **options)
        except KeyboardInterrupt as interrupt:
            if (best := best_so_far(interrupt)) is None:
                raise
            return best


def best_so_far(interrupt: KeyboardInterrupt) -> Result | JointResult | None:
    """What `solve` had found, if Ctrl-C came while it ran."""
    return getattr(interrupt, "result", None)


def exit_unless_tree(*results: Result | JointResult) -> None:
    if not all(result.has_tree for result in results):
        raise typer.Exit(NO_TREE)
