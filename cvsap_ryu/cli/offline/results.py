"""Solving in front of people: a live line while it runs, the result, and the exit status."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import typer

from cvsap_ryu.problem import Instance, Node, Result
from cvsap_ryu.solver import solve

NO_TREE = 1
_ERASE_LINE = "\r\x1b[K"


def summary(result: Result) -> str:
    """One line, with the figures that are known."""
    parts = [result.status]
    if result.cost is not None:
        parts.append(f"cost {result.cost:.12g}")
    if result.lower_bound is not None:
        parts.append(f"bound {result.lower_bound:.12g}")
    if result.gap is not None:
        parts.append(f"gap {result.gap:.2%}")
    return "  ".join([*parts, f"{result.seconds:.2f} s"])


def with_names(sentence: str, names: Mapping[Node, str]) -> str:
    """An export's nodes are switch ids, and the solver's sentences know nothing else."""
    return re.sub(r"\b[0-9a-f]{16}\b", lambda found: names.get(found[0], found[0]), sentence)


def report(result: Result, names: Mapping[Node, str]) -> str:
    def shown(nodes: Iterable[Node]) -> list[str]:
        return [names.get(node, str(node)) for node in nodes]

    lines = [summary(result)]
    if result.reason is not None:
        lines.append(with_names(result.reason, names))
    if result.has_tree:
        lines.append(f"active sites: {', '.join(shown(result.active_sites)) or 'none'}")
        lines.append("paths:" if result.paths else "paths: none")
        lines += [f"  {' -> '.join(shown(path))}" for path in result.paths]
    return "\n".join(map(printable, lines))


@contextmanager
def live_line() -> Iterator[Callable[[Result], None] | None]:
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


def solve_live(instance: Instance, **options: Any) -> Result:
    with live_line() as show:
        try:
            return solve(instance, on_progress=show, **options)
        except KeyboardInterrupt as interrupt:
            if (best := best_so_far(interrupt)) is None:
                raise
            return best


def best_so_far(interrupt: KeyboardInterrupt) -> Result | None:
    """What `solve` had found, if Ctrl-C came while it ran."""
    return getattr(interrupt, "result", None)


def exit_unless_tree(*results: Result) -> None:
    if not all(result.has_tree for result in results):
        raise typer.Exit(NO_TREE)
