"""`cvsap apply`."""

import json
import sys
from collections import Counter
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cvsap_ryu.cli.controller.connection import Url, connect, print_json
from cvsap_ryu.cli.controller.lookup import Lookup

if TYPE_CHECKING:
    from cvsap_ryu.cli.controller.apply_plan import Step

_DONE = {"delete": "deleted", "change": "changed", "replace": "replaced", "create": "created"}


def apply(
    file: Annotated[
        str,
        typer.Argument(help="YAML or JSON, with a list of named requests. - is standard input."),
    ],
    prune: Annotated[
        bool, typer.Option("--prune", help="Delete the named requests that the file lacks.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only print the steps.")] = False,
    url: Url = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the steps as JSON.")] = False,
) -> None:
    """Make the controller match a file of requests. The exit status is 1 if a step fails."""
    from cvsap_ryu.cli.controller.apply_plan import plan_steps
    from cvsap_ryu.cli.controller.apply_steps import carry_out, check_functions
    from cvsap_ryu.cli.controller.request_file import read_requests
    from cvsap_ryu.cli.offline.sources import print_any_name

    print_any_name()
    with connect(url) as client:
        lookup = Lookup(client)
        wanted = read_requests(file, lambda name: lookup.names.find_written(name))
        steps = plan_steps(wanted, client.requests(), prune)
        if not dry_run:
            check_functions(client, steps)
            carry_out(client, steps)
    if as_json:
        print_json({"dry_run": dry_run, "steps": [_as_json(step) for step in steps]})
    else:
        _print(steps, dry_run)
    if any(step.error for step in steps):
        raise typer.Exit(1)


def _as_json(step: "Step") -> dict[str, Any]:
    names = ("action", "name", "id", "differences", "joins", "leaves", "error")
    return {name: getattr(step, name) for name in names}


def _print(steps: list["Step"], dry_run: bool) -> None:
    words = {action: f"would {action}" for action in _DONE} if dry_run else _DONE
    for step in steps:
        if step.error:
            print(f"cvsap: cannot {step.action} {step.name}: {step.error}", file=sys.stderr)
        elif step.action != "keep":
            parts = [
                f"{name} {'default' if value is None else json.dumps(value, ensure_ascii=False)}"
                for name, value in step.differences.items()
            ]
            parts += [f"+{host}" for host in step.joins] + [f"-{host}" for host in step.leaves]
            print(f"{words[step.action]} {step.name}" + (f": {', '.join(parts)}" if parts else ""))
    counts = Counter("failed" if step.error else step.action for step in steps)
    failures = f", {counts['failed']} failed" if counts["failed"] else ""
    print(f"{counts['keep']} unchanged{failures}")
