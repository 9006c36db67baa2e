"""The flags that turn a network into an instance, and the nodes that they name."""

import dataclasses
import difflib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated

import typer

from cvsap_ryu.cli import flags
from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import MODES, Link, Site

SOURCES = (
    "An instance file (JSON, .stp, .gr); or, with --root and --terminal, a network: a map file, "
    "a topohub name, a lab's topology such as grid:3x3, or a network file."
)
Source = Annotated[str, typer.Argument(metavar="FILE", help=SOURCES)]


@dataclasses.dataclass(frozen=True)
class Roles:
    """Each field is a flag."""

    root: flags.Root = None
    terminal: flags.Terminals = None
    site: flags.Sites = None
    mode: Annotated[
        str | None,
        flags.role_flag(
            "multicast (the default), aggregation or undirected.",
            "MODE",
            "--mode",
            autocompletion=flags.one_of(*MODES),
        ),
    ] = None
    site_cost: flags.SiteCost = None
    site_capacity: flags.SiteCapacity = None
    root_capacity: flags.RootCapacity = None
    link_cost: Annotated[
        float | None, flags.role_flag("One cost for all links, in place of theirs.", "COST", min=0)
    ] = None
    link_capacity: Annotated[
        int | None, flags.role_flag("The most paths on a link.", "N", min=0)
    ] = None
    rate_mbps: Annotated[
        float | None,
        flags.rate_flag(
            "What each path takes from a link's bandwidth. Default: 1 with a network file; "
            "a map's bandwidths count only with this flag."
        ),
    ] = None
    max_delay_ms: flags.MaxDelay = None
    cost_field: flags.CostField = None
    network_file: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Take costs, capacities and sites from it, as a controller in `cvsap lab` would.",
        ),
    ] = None

    @property
    def chosen_mode(self) -> str:
        return "multicast" if self.mode is None else self.mode.strip().lower()

    def adjusted(self, link: Link) -> Link:
        """With --link-cost and --link-capacity."""
        if self.link_cost is not None:
            link = link._replace(cost=self.link_cost)
        if self.link_capacity is not None:
            limits = (limit for limit in (link.capacity, self.link_capacity) if limit is not None)
            link = link._replace(capacity=min(limits))
        return link

    def chosen_root(self, nodes: "Nodes") -> str:
        if self.root is None or not self.terminal:
            raise InputError(f"a map needs --root and --terminal; its nodes are {nodes.sample()}")
        return nodes.one("--root", self.root)

    def chosen_terminals(self, nodes: "Nodes", everyone: Sequence[str]) -> list[str]:
        typed = (part for text in self.terminal or () for part in flags.listed(text, nodes.has))
        found = (node for part in typed for node in nodes.many("--terminal", part, everyone))
        return list(dict.fromkeys(found))

    def chosen_sites(
        self, nodes: "Nodes", everyone: Sequence[str], cost: float = 0, capacity: int | None = None
    ) -> list[Site]:
        """A later site replaces an earlier one. The flags' terms go before these defaults."""
        cost = cost if self.site_cost is None else self.site_cost
        capacity = capacity if self.site_capacity is None else self.site_capacity
        if not self.site:
            return [Site(node, cost, capacity) for node in everyone]
        sites = {}
        for flag in (flag for text in self.site for flag in flags.site_flags(text, nodes.has)):
            found = nodes.many("--site", flag.node, everyone)
            for node in [nodes.one("--site", flag.host)] if flag.host else found:
                sites[node] = Site(
                    node,
                    cost if flag.cost is None else flag.cost,
                    capacity if flag.capacity is None else flag.capacity,
                )
        return list(sites.values())


with_role_flags = flags.flags_of(Roles, "roles")


class Nodes:
    """Finds nodes by what the user typed. A node's own name goes before any other reading."""

    def __init__(self, names: Iterable[str], aliases: Mapping[str, str] | None = None) -> None:
        self._names = dict.fromkeys(names)
        self._aliases = aliases or {}
        self._folded: dict[str, list[str]] = defaultdict(list)
        for name in self._names:
            self._folded[name.casefold()].append(name)

    def sample(self) -> str:
        return ", ".join(list(self._names)[:12]) + (", ..." if len(self._names) > 12 else "")

    def has(self, typed: str) -> bool:
        return bool(self._matches(typed))

    def one(self, flag: str, typed: str) -> str:
        matches = self._matches(typed)
        if len(matches) == 1:
            return matches[0]
        wanted = typed.strip().casefold()
        keys = [key for key in self._folded if key.startswith(f"{wanted}#")]
        keys = keys or difflib.get_close_matches(wanted, self._folded)
        close = matches or [self._folded[key][0] for key in keys]
        hint = f"did you mean {' or '.join(map(repr, close[:5]))}?"
        raise InputError(
            f"{flag}: no node is named {typed!r}; {hint if close else f'there are {self.sample()}'}"
        )

    def many(self, flag: str, typed: str, everyone: Sequence[str]) -> Sequence[str]:
        if typed.lower() in ("all", "none") and not self.has(typed):
            return everyone if typed.lower() == "all" else []
        return [self.one(flag, typed)]

    def _matches(self, typed: str) -> list[str]:
        from cvsap_ryu.maps.records import tidy

        typed = tidy(typed)
        if typed in self._names:
            return [typed]
        alias = self._aliases.get(typed.casefold())
        return self._folded.get(typed.casefold()) or ([alias] if alias else [])
