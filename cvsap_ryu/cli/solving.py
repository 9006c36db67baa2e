"""What the commands that solve have in common."""

from typing import Any

import typer

from cvsap_ryu.cli.solve_output import live_line
from cvsap_ryu.problem import Instance, Result
from cvsap_ryu.solver import solve

NO_TREE = 1


def solve_live(instance: Instance, **options: Any) -> Result:
    with live_line() as show:
        return solve(instance, on_progress=show, **options)


def exit_unless_tree(*results: Result) -> None:
    if not all(result.has_tree for result in results):
        raise typer.Exit(NO_TREE)
