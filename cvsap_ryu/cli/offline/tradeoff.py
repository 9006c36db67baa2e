"""`cvsap tradeoff`."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from cvsap_ryu.cli.offline import solver_flags as options
from cvsap_ryu.cli.offline.pictures import picture_format, picture_target, save_picture
from cvsap_ryu.cli.offline.results import NO_TREE, live_line, report
from cvsap_ryu.cli.offline.roles import Roles, Source, with_role_flags
from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import Instance, Result
from cvsap_ryu.problem.delays import is_late
from cvsap_ryu.problem.numbering import least_delay
from cvsap_ryu.solver import solve


@with_role_flags
def tradeoff(
    source: Source,
    roles: Roles,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="An .svg, .png or .pdf file. Default: NAME-delay.svg."),
    ] = None,
    points: Annotated[
        int, typer.Option(min=2, max=1000, metavar="N", help="How many bounds to try.")
    ] = 12,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each bound.")] = 10,
    gap: options.Gap = 0.0,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Plot cost against the delay bound, from the least possible to the cheapest tree's delay."""
    from cvsap_ryu.cli.display import make_console, table
    from cvsap_ryu.cli.offline.sources import load_single
    from cvsap_ryu.drawing import draw_tradeoff

    instance = load_single(source, roles)
    if not any(link.delay for link in instance.links):
        raise InputError(f"{source}: no link has a delay")
    name = Path(source).stem
    target = picture_target(output, f"{name}-delay")
    # A bound in the file is one point of the curve. Only the flag cuts the curve short.
    loosest = replace(instance, max_delay=roles.max_delay_ms)
    found: list[tuple[float, Result]] = []
    with live_line() as show, suppress(KeyboardInterrupt):
        settings = {"time_limit": time_limit, "gap": gap, "seed": seed, "on_progress": show}
        for point in _tightening(loosest, points, settings):
            found.insert(0, point)
    if not found:
        raise KeyboardInterrupt
    has_tree = found[-1][1].has_tree
    if has_tree:
        save_picture(target, draw_tradeoff(found, name, picture_format(target)))
    if as_json:
        print(json.dumps([{"max_delay": bound} | result.to_dict() for bound, result in found]))
    elif has_tree:
        rows = [(bound, r.delay, r.cost, r.lower_bound, r.status) for bound, r in found]
        headings = (">delay bound", ">delay", ">cost", ">lower bound", "status")
        make_console().print(table(headings, rows))
        print(f"drawn in {target}")
    else:
        print(report(found[-1][1], instance))
    if not has_tree:
        raise typer.Exit(NO_TREE)


def _tightening(
    instance: Instance, count: int, settings: dict[str, Any]
) -> Iterator[tuple[float, Result]]:
    """Evenly spaced bounds, without those that the last tree keeps anyway."""
    result = solve(instance, **settings)
    slowest, least = result.delay or 0, least_delay(instance)
    yield slowest, result
    for step in reversed(range(count - 1)):
        if result.status == "infeasible" or (not result.has_tree and step == count - 2):
            return
        bound = least + (slowest - least) * step / (count - 1)
        if result.delay is None or is_late(result.delay, bound):
            result = solve(replace(instance, max_delay=bound), **settings)
            yield bound, result
