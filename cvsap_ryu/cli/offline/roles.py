"""The flags that turn a map into an instance, for every command that takes either."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

Source = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="An instance file; or a map file or topohub name, with --root."
    ),
]


def _flag(text: str, metavar: str, **settings: Any) -> Any:
    return typer.Option(
        help=text, metavar=metavar, rich_help_panel="Roles on a map", show_default=False, **settings
    )


@dataclasses.dataclass(frozen=True)
class Roles:
    """Each field is a flag."""

    root: Annotated[str | None, _flag("The sender or the collector.", "NODE")] = None
    terminal: Annotated[
        list[str] | None, _flag("Repeat it, join names with commas, or say 'all'.", "NODE")
    ] = None
    site: Annotated[
        list[str] | None,
        _flag("Like --terminal, or 'none'. Default: all.", "NODE[:COST[:CAPACITY]]"),
    ] = None
    mode: Annotated[
        str | None, _flag("multicast (the default), aggregation or undirected.", "MODE")
    ] = None
    site_cost: Annotated[
        float | None, _flag("What an active site costs. Default: 0.", "COST", min=0)
    ] = None
    site_capacity: Annotated[int | None, _flag("Children of a site.", "N", min=0)] = None
    root_capacity: Annotated[int | None, _flag("Children of the root.", "N", min=0)] = None
    link_cost: Annotated[
        float | None, _flag("One cost for all links, in place of the map's.", "COST", min=0)
    ] = None
    link_capacity: Annotated[int | None, _flag("Paths on a link.", "N", min=0)] = None
    rate_mbps: Annotated[
        float | None, _flag("The stream's rate. It brings the map's bandwidths in.", "RATE")
    ] = None


def with_role_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Roles` in place of the command's parameter `roles`."""
    flags = inspect.signature(Roles).parameters
    own = [p for p in inspect.signature(command).parameters.values() if p.name != "roles"]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        roles = Roles(**{name: values.pop(name) for name in flags})
        command(roles=roles, **values)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *flags.values())]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    return run
