"""`cvsap plot`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from cvsap_ryu.cli.offline import solver_flags as options
from cvsap_ryu.cli.offline.roles import Roles, Source, with_role_flags
from cvsap_ryu.errors import InputError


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
    """Solve an instance and draw it with its tree. Without a tree, draw it and exit with 1."""
    from cvsap_ryu.cli.offline.results import exit_unless_tree, solve_live, summary, with_names
    from cvsap_ryu.cli.offline.sources import load_instance
    from cvsap_ryu.drawing import FORMATS, draw

    instance = load_instance(source, roles)
    name = Path(source).stem
    target = output or Path(f"{name.replace(':', '-')}.svg")
    # A long solve must not be lost to a slip in the output's name.
    file_format = target.suffix.lower().lstrip(".")
    if file_format not in FORMATS:
        raise InputError(f"--output: {target} ends in none of .{', .'.join(FORMATS)}")
    if os.path.isdir(target) or not os.path.isdir(target.parent):
        raise InputError(f"--output: {target} is not a file in a folder that exists")
    if output is None and os.path.lexists(target):
        raise InputError(f"{target} exists; name it with --output to replace it")

    result = solve_live(instance, method=method, time_limit=time_limit, gap=gap, seed=seed)
    named = replace(result, reason=result.reason and with_names(result.reason, instance.names))
    picture = draw(instance, named, name if title is None else title, file_format)
    try:
        target.write_bytes(picture)
    except OSError as error:
        raise InputError(f"--output: {target}: {error.strerror}") from None
    print(f"{target}: {summary(result)}")
    exit_unless_tree(result)
