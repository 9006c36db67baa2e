"""Flags that the offline commands and `cvsap request` share, so that both spell a thing one way."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple

import typer

from cvsap_ryu.errors import InputError
from cvsap_ryu.rates import parse_rate

SITE_FORMS = "NODE[:COST[:CAPACITY]] or SWITCH[,host=IP][,cost=N][,capacity=N]"
_MOST_COMMAS_IN_A_NAME = 4
_WITH_TERMS = re.compile(r"(.*?):(\d+\.?\d*|)(?::(\d+))?")


def role_flag(text: str, metavar: str, *spellings: str, **settings: Any) -> Any:
    """With `Annotated`, Typer takes an option's spellings in place of its default."""
    panel = "The tree that is wanted"
    return typer.Option(
        *spellings,
        help=text,
        metavar=metavar,
        rich_help_panel=panel,
        show_default=False,
        **settings,
    )


def one_of(*choices: str) -> Callable[[str], list[str]]:
    """For the shell's completion."""
    return lambda incomplete: [choice for choice in choices if choice.startswith(incomplete)]


Root = Annotated[str | None, role_flag("The sender or the collector.", "NODE", "--root")]
Terminals = Annotated[
    list[str] | None,
    role_flag(
        "A receiver or a reporter. Repeat it, join names with commas, or say 'all'.",
        "NODE",
        "--terminal",
        "--terminals",
    ),
]
Sites = Annotated[
    list[str] | None,
    role_flag(
        "Only these may copy or merge. Like --terminal, or 'none'. Each may have its own terms, "
        "as Oslo:5:2 or Oslo,cost=5,capacity=2. Default: the network file's, or else every node "
        "of a map and every switch.",
        "NODE",
        "--site",
        "--sites",
    ),
]
SiteCost = Annotated[
    float | None,
    role_flag("What an active site costs, if it has no cost of its own.", "COST", min=0),
]
SiteCapacity = Annotated[
    int | None, role_flag("The most children of a site that has no limit of its own.", "N", min=0)
]
RootCapacity = Annotated[int | None, role_flag("The most children of the root.", "N", min=0)]
MaxDelay = Annotated[
    float | None,
    role_flag(
        "The most delay between the root and any terminal.",
        "MS",
        "--max-delay-ms",
        "--max-delay",
        min=0,
    ),
]
CostField = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The column or attribute of a map that holds a link's cost."),
]


def _rate(text: str) -> float:
    try:
        return parse_rate(text)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None


def rate_flag(text: str) -> Any:
    text = f"In Mbit/s, or as 1.5G. {text}"
    return role_flag(text, "RATE", "--rate-mbps", "--rate", parser=_rate)


Media = Annotated[
    str | None,
    typer.Option(help="Only this medium of a session description: its number, mid or kind."),
]


class SiteFlag(NamedTuple):
    node: str
    cost: float | None = None
    capacity: int | None = None
    host: str | None = None


def listed(text: str, is_name: Callable[[str], bool]) -> Iterator[str]:
    """The parts between commas. A name may hold commas itself, as `Paris, TX` does."""
    parts, start = text.split(","), 0
    while start < len(parts):
        longest = min(len(parts), start + _MOST_COMMAS_IN_A_NAME + 1)
        ends = range(longest, start + 1, -1)
        end = next((end for end in ends if is_name(",".join(parts[start:end]))), start + 1)
        yield ",".join(parts[start:end]).strip()
        start = end


def site_flags(text: str, is_name: Callable[[str], bool]) -> list[SiteFlag]:
    """A node's own name goes before any other reading of the text."""
    readers: dict[str, Callable[[str], Any]] = {"host": str, "cost": float, "capacity": int}
    sites: list[SiteFlag] = []
    for part in listed(text, lambda part: is_name(part) or is_name(_with_terms(part).node)):
        try:
            if "=" in part and sites and not is_name(part):
                name, value = part.split("=")
                sites[-1] = sites[-1]._replace(**{name: readers[name](value)})
            elif ":" not in part or is_name(part):
                sites.append(SiteFlag(part))
            elif (site := _with_terms(part)).node == part and is_name(part.partition(":")[0]):
                raise ValueError
            else:
                sites.append(site)
        except (ValueError, KeyError):
            raise InputError(f"--site: {text!r} is not {SITE_FORMS}") from None
    return sites


def _with_terms(text: str) -> SiteFlag:
    if not (match := _WITH_TERMS.fullmatch(text)):
        return SiteFlag(text)
    node, cost, capacity = match.groups()
    return SiteFlag(node, float(cost) if cost else None, int(capacity) if capacity else None)


def flags_of(
    build: Callable[..., Any], parameter: str
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the parameters of `build` as its flags, and their result as `parameter`."""
    shared = inspect.signature(build).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            built = build(**{name: values.pop(name) for name in shared})
            command(**{parameter: built}, **values)

        own = [p for p in inspect.signature(command).parameters.values() if p.name != parameter]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate
