"""`cvsap solve`."""

import json
import logging
from collections.abc import Generator
from contextlib import closing
from typing import Annotated, Any

import typer

from cvsap_ryu.cli.offline import solver_flags as options
from cvsap_ryu.cli.offline.results import (
    best_so_far,
    exit_unless_tree,
    printable,
    report,
    solve_live,
)
from cvsap_ryu.cli.offline.roles import SOURCES, Roles, with_role_flags
from cvsap_ryu.problem import Instance, JointInstance, JointResult, Result


@with_role_flags
def solve(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            help=SOURCES,
        ),
    ],
    roles: Roles,
    method: options.Method = "auto",
    time_limit: options.TimeLimit = None,
    gap: options.Gap = 0.0,
    seed: options.Seed = 0,
    as_json: options.Json = False,
    dask_scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Solve on this Dask cluster, and here what it cannot."
        ),
    ] = None,
) -> None:
    """Find the cheapest tree, or trees, for each file. Exits with 1 if one has none to show."""
    from cvsap_ryu.cli.offline.sources import load_instance

    instances = [load_instance(source, roles) for source in sources]
    settings = {"method": method, "time_limit": time_limit, "gap": gap, "seed": seed}
    results = []
    with closing(_results(instances, dask_scheduler, settings)) as solved:
        for source, instance, result in zip(sources, instances, solved, strict=True):
            _print(result, instance, source if len(sources) > 1 else None, as_json)
            results.append(result)
    exit_unless_tree(*results)


def _results(
    instances: list[Instance | JointInstance], scheduler: str | None, settings: dict[str, Any]
) -> Generator[Result | JointResult, None, None]:
    if len(instances) == 1 and not scheduler:
        yield solve_live(instances[0], **settings)
        return
    from cvsap_ryu.workers import solve_batch

    logging.basicConfig(format="cvsap: %(message)s")
    try:
        yield from solve_batch(instances, scheduler=scheduler, **settings)
    except KeyboardInterrupt as interrupt:
        if best := best_so_far(interrupt):
            yield best
        raise


def _print(
    result: Result | JointResult,
    instance: Instance | JointInstance,
    source: str | None,
    as_json: bool,
) -> None:
    if as_json:
        print(json.dumps(({"file": source} if source else {}) | result.to_dict()), flush=True)
    else:
        print(
            f"{printable(source)}: " if source else "",
            report(result, instance),
            sep="",
            flush=True,
        )
