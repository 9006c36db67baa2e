"""What a FILE argument holds, and the instance that it stands for."""

import difflib
import io
import json
import math
import os
import re
import statistics
import sys
from typing import Literal

from cvsap_ryu.cli.offline.roles import Roles
from cvsap_ryu.errors import InputError
from cvsap_ryu.maps import MapLink, NetworkMap, load_map
from cvsap_ryu.maps.records import tidy
from cvsap_ryu.problem import Instance, Link, Node, Site
from cvsap_ryu.problem.steinlib import is_steinlib
from cvsap_ryu.textfile import read_text

Kind = Literal["instance", "map", "network file"]
_KIND_BY_SUFFIX: dict[str, Kind] = {
    ".stp": "instance",
    ".gr": "instance",
    ".yaml": "network file",
    ".yml": "network file",
    ".graphml": "map",
    ".gml": "map",
    ".csv": "map",
}


def print_any_name() -> None:
    """Escape what the terminal's encoding cannot show, rather than fail on it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def kind_of(source: str) -> Kind:
    if not os.path.isfile(source):
        return "map"
    if kind := _KIND_BY_SUFFIX.get(os.path.splitext(source)[1].lower()):
        return kind
    text = read_text(source)
    if is_steinlib(text):
        return "instance"
    if not text.lstrip().startswith(("{", "[")) and not source.lower().endswith(".json"):
        is_yaml = re.search(r"(?im)^(version|defaults|switches|links|hosts|sites) *:", text)
        return "network file" if is_yaml else "map"
    try:
        keys = {str(key).strip().lower() for key in json.loads(text)}
    except (ValueError, TypeError, RecursionError):
        # The right reader will name the line.
        keys = set(re.findall(r'"(\w+)"\s*:', text.lower()))
    if "nodes" in keys and not keys & {"root", "terminals"}:
        return "map"
    is_network = keys and keys <= {"version", "defaults", "switches", "links", "hosts", "sites"}
    return "network file" if is_network or keys & {"switches", "defaults"} else "instance"


def load_instance(source: str, roles: Roles) -> Instance:
    """The instance file, or the map with these roles. A map's notes go to standard error."""
    print_any_name()
    if roles == Roles():
        try:
            return Instance.from_file(source)
        except InputError:
            if not _is_meant_as_map(source):
                raise
    elif (kind := kind_of(source)) != "map":
        raise InputError(f"{source}: the role flags are for maps, and this is no map ({kind})")
    network = load_map(source)
    try:
        instance = _instance_on(network, roles)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    for note in network.notes:
        print(f"{network.name}: {note}", file=sys.stderr)
    if roles.rate_mbps is None and any(link.capacity_mbps is not None for link in network.links):
        print(f"{network.name}: Bandwidths count only with --rate-mbps.", file=sys.stderr)
    return instance


def _is_meant_as_map(source: str) -> bool:
    if os.path.exists(source):
        # A pipe cannot be read again.
        return os.path.isfile(source) and kind_of(source) == "map"
    try:
        return bool(load_map(source))
    except InputError:
        return False


def _instance_on(network: NetworkMap, roles: Roles) -> Instance:
    names = _Names(network)
    if roles.root is None or not roles.terminal:
        raise InputError(f"a map needs --root and --terminal; its nodes are {names.sample()}")
    if roles.rate_mbps is not None and not 0 < roles.rate_mbps < math.inf:
        raise InputError(f"--rate-mbps: {roles.rate_mbps:g} is not a number above 0")
    root = names.one("--root", roles.root)
    terminals = [
        name for value in roles.terminal for name in names.many("--terminal", value, but=root)
    ]
    sites = {s.node: s for value in roles.site or () for s in _sites(value, names, roles, root)}
    if not roles.site:
        cost = roles.site_cost or 0.0
        sites = {name: Site(name, cost, roles.site_capacity) for name in names.all if name != root}
    return Instance(
        mode="multicast" if roles.mode is None else roles.mode.strip().lower(),
        root=root,
        terminals=tuple(dict.fromkeys(terminals)),
        sites=tuple(sites.values()),
        links=tuple(_link(link, roles) for link in network.links),
        root_capacity=roles.root_capacity,
        positions=_flat_positions(network),
    )


def _flat_positions(network: NetworkMap) -> dict[Node, tuple[float, float]]:
    """Degrees of longitude shrink towards the poles, so a country keeps its shape."""
    places = {node.name: node.position for node in network.nodes if node.position}
    shrink = 1.0
    if places and all(abs(x) <= 180 and abs(y) < 80 for x, y in places.values()):
        shrink = math.cos(math.radians(statistics.fmean(y for _, y in places.values())))
    return {name: (x * shrink, y) for name, (x, y) in places.items()}


def _link(link: MapLink, roles: Roles) -> Link:
    limits = [] if roles.link_capacity is None else [roles.link_capacity]
    if roles.rate_mbps is not None and link.capacity_mbps is not None:
        # Rounded first, or 0.3 Mbit/s would carry only two streams of 0.1.
        limits.append(math.floor(round(min(link.capacity_mbps / roles.rate_mbps, 1e9), 9)))
    cost = link.cost if roles.link_cost is None else roles.link_cost
    return Link(link.a, link.b, cost, min(limits, default=None))


def _sites(value: str, names: "_Names", roles: Roles, root: str) -> list[Site]:
    cost, capacity = roles.site_cost or 0.0, roles.site_capacity
    if names.has(value):
        return [Site(names.one("--site", value), cost, capacity)]
    if "," in value and not names.has(re.sub(r"(:[\d.]*){1,2}$", "", value)):
        return [site for part in value.split(",") for site in _sites(part, names, roles, root)]
    if match := re.fullmatch(r"(.*?):(\d+\.?\d*|)(?::(\d+))?", value):
        value = match[1]
        cost = float(match[2]) if match[2] else cost
        capacity = int(match[3]) if match[3] else capacity
    elif names.has(value.partition(":")[0]):
        raise InputError(f"--site: {value!r} is not NODE[:COST[:CAPACITY]], such as Denver:2.5:3")
    return [Site(name, cost, capacity) for name in names.many("--site", value, but=root)]


class _Names:
    """Finds nodes by what the user typed. A node's own name goes before any other reading."""

    def __init__(self, network: NetworkMap) -> None:
        self.all = [node.name for node in network.nodes]

    def sample(self) -> str:
        return ", ".join(self.all[:12]) + (", ..." if len(self.all) > 12 else "")

    def has(self, typed: str) -> bool:
        return bool(self._matches(typed))

    def one(self, flag: str, typed: str) -> str:
        matches = self._matches(typed)
        if len(matches) == 1:
            return matches[0]
        wanted = typed.strip().casefold()
        folded = {name.casefold(): name for name in self.all}
        close = matches or [name for key, name in folded.items() if key.startswith(f"{wanted}#")]
        close = close or [folded[key] for key in difflib.get_close_matches(wanted, folded)]
        hint = f"did you mean {' or '.join(map(repr, close[:5]))}?"
        raise InputError(
            f"{flag}: no node is named {typed!r}; {hint if close else f'there are {self.sample()}'}"
        )

    def many(self, flag: str, typed: str, but: str) -> list[str]:
        if self.has(typed):
            return [self.one(flag, typed)]
        if typed.lower() in ("all", "none"):
            return [name for name in self.all if name != but and typed.lower() == "all"]
        return [self.one(flag, part) for part in typed.split(",")]

    def _matches(self, typed: str) -> list[str]:
        typed = tidy(typed)
        if typed in self.all:
            return [typed]
        return [name for name in self.all if name.casefold() == typed.casefold()]
