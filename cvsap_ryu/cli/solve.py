"""`cvsap solve`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from cvsap_ryu import solver
from cvsap_ryu.cli import solve_options as options
from cvsap_ryu.cli.solve_output import live_line, report
from cvsap_ryu.problem import Instance

NO_TREE = 1


def solve(
    file: Annotated[Path, typer.Argument(help="An instance file (JSON), or a .stp or .gr file.")],
    method: options.Method = "auto",
    time_limit: options.TimeLimit = None,
    gap: options.Gap = 0.0,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Find the cheapest tree for an instance. Exits with 1 if there is no tree to show."""
    instance = Instance.from_file(file)
    with live_line() as show:
        result = solver.solve(
            instance, method=method, time_limit=time_limit, gap=gap, seed=seed, on_progress=show
        )
    print(json.dumps(result.to_dict()) if as_json else report(result), flush=True)
    if not result.has_tree:
        raise typer.Exit(NO_TREE)
