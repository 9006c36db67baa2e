"""`cvsap plot`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from cvsap_ryu.cli.offline import solver_flags as options
from cvsap_ryu.cli.offline.pictures import picture_format, picture_target, save_picture
from cvsap_ryu.cli.offline.roles import Roles, Source, with_role_flags


@with_role_flags
def plot(
    source: Source,
    roles: Roles,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="An .svg, .png or .pdf file. Default: NAME.svg."),
    ] = None,
    title: Annotated[str | None, typer.Option(help="Default: the file's name.")] = None,
    method: options.Method = "auto",
    time_limit: options.TimeLimit = None,
    gap: options.Gap = 0.0,
    seed: options.Seed = 0,
) -> None:
    """Solve an instance and draw it with its trees. Without any, draw it and exit with 1."""
    from cvsap_ryu.cli.offline.results import exit_unless_tree, solve_live, summary, with_names
    from cvsap_ryu.cli.offline.sources import load_instance
    from cvsap_ryu.drawing import draw

    instance = load_instance(source, roles)
    name = Path(source).stem
    target = picture_target(output, name)
    result = solve_live(instance, method=method, time_limit=time_limit, gap=gap, seed=seed)
    named = replace(result, reason=result.reason and with_names(result.reason, instance.names))
    save_picture(
        target, draw(instance, named, name if title is None else title, picture_format(target))
    )
    print(f"{target}: {summary(result)}")
    exit_unless_tree(result)
