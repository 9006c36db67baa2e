"""A request's body, from the command line and from a file."""

import dataclasses
import json
from typing import Annotated, Any

import typer

from cvsap_ryu import textfile
from cvsap_ryu.cli import flags
from cvsap_ryu.cli.controller.lookup import Lookup, is_address
from cvsap_ryu.errors import InputError
from cvsap_ryu.jsontext import parse_json

MAX_MEGABYTES = 4


def _switch(text: str, spelling: str) -> Any:
    return typer.Option(spelling, help=text)


@dataclasses.dataclass(frozen=True)
class RequestFlags:
    """Each field is an argument or a flag."""

    hosts: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ROOT TERMINAL",
            help="Short for --root and --terminal. A host is an address, or a switch that has one.",
            show_default=False,
        ),
    ] = None
    root: flags.Root = None
    terminal: flags.Terminals = None
    site: flags.Sites = None
    mode: Annotated[
        str | None,
        flags.role_flag(
            "multicast or aggregation. Default: what --group or --port implies.",
            "MODE",
            "--mode",
            autocompletion=flags.one_of("multicast", "aggregation"),
        ),
    ] = None
    site_cost: flags.SiteCost = None
    site_capacity: flags.SiteCapacity = None
    root_capacity: flags.RootCapacity = None
    rate_mbps: Annotated[float | None, flags.rate_flag("What each path reserves. Default: 1.")] = (
        None
    )
    max_delay_ms: flags.MaxDelay = None
    avoid: Annotated[
        list[str] | None, flags.role_flag("Stay off these. Repeat it, or use commas.", "SWITCH")
    ] = None
    avoid_link: Annotated[
        list[str] | None,
        flags.role_flag("Stay off the links between two switches. Repeatable.", "SWITCH,SWITCH"),
    ] = None
    name: Annotated[
        str | None, typer.Option(help="What to call it. Commands take this in place of its id.")
    ] = None
    group: Annotated[str | None, typer.Option(help="Multicast to this group.")] = None
    port: Annotated[int | None, typer.Option(help="Aggregate to this UDP port.")] = None
    function: Annotated[
        str | None,
        typer.Option(help="Aggregate with statsd, sum, min, max, mean, or one that you installed."),
    ] = None
    window: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The flush window or round timeout.")
    ] = None
    priority: Annotated[
        int | None, typer.Option(metavar="N", help="A higher one may displace a lower. Default: 0.")
    ] = None
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="For each solve. Default: 10.")
    ] = None
    protect: Annotated[bool | None, _switch("Add fast failover.", "--protect/--no-protect")] = None
    igmp: Annotated[bool, _switch("Let members join by IGMP or MLD.", "--igmp")] = False
    meter: Annotated[bool | None, _switch("Hold it to its rate.", "--meter/--no-meter")] = None
    dscp: Annotated[
        int | None, typer.Option(metavar="0-63", help="Mark a multicast's packets with this.")
    ] = None
    file: Annotated[
        str | None,
        typer.Option(help="A JSON body, which the options override; - is standard input."),
    ] = None

    sdp: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Take root, group and rate from a session description. "
            "The arguments are then the terminals; without any, members join by IGMP.",
        ),
    ] = None
    media: flags.Media = None

    def body(self, lookup: Lookup) -> dict[str, Any]:
        first, *others = self.batch(lookup)["requests"]
        if others:
            raise InputError(f"{self.sdp} has several streams; give it to cvsap request create")
        return dict(first)

    def batch(self, lookup: Lookup) -> dict[str, Any]:
        """One request, or all those of a session description."""
        if self.sdp is None:
            if self.media is not None:
                raise InputError("--media needs --sdp")
            return {"requests": [self._body(lookup)]}
        from cvsap_ryu.sdp.streams import Answers, read_description

        if self.group or self.port or self.function or self.file:
            raise InputError("--sdp takes the place of --group, --port, --function and --file")
        typed = flags.listed(self.root, lookup.is_name) if self.root else ()
        answers = Answers([lookup.host(each) for each in typed], self.rate_mbps, self.media)
        batch = read_description(self.sdp, answers).body
        for n, stream in enumerate(batch["requests"], 1):
            own = {name: stream[name] for name in ("root", "group", "rate_mbps")}
            own["name"] = f"{self.name}-{n}" if self.name and n > 1 else self.name
            own["igmp"] = self.igmp or not (self.hosts or self.terminal)
            stream |= {"igmp": False} | dataclasses.replace(self, **own)._body(lookup)
        return batch

    def _body(self, lookup: Lookup) -> dict[str, Any]:
        same = ("group", "port", "function", "window", "rate_mbps", "root_capacity", "time_limit")
        given = {name: getattr(self, name) for name in (*same, "max_delay_ms", "priority", "dscp")}
        given |= {name: getattr(self, name) for name in ("name", "protect", "meter")}
        given["igmp"] = self.igmp or None
        given["mode"] = self.mode and self.mode.strip().lower()
        body = {"terminals": [], **(_read(self.file) if self.file else {}), **_set(given)}
        if "mode" not in body:
            if ("group" in body) == ("port" in body or "function" in body):
                raise InputError("give --group to multicast, or --port and --function to aggregate")
            body["mode"] = "multicast" if "group" in body else "aggregation"
        body |= self._hosts(lookup, body.get("root"))
        avoid = avoided(lookup, self.avoid, self.avoid_link)
        body |= _set({"sites": self._sites(lookup, body["mode"]), "avoid": avoid})
        refuse_infinities(body)
        return body

    def _hosts(self, lookup: Lookup, root: Any) -> dict[str, Any]:
        typed = [*([self.root] if self.root else ()), *(self.hosts or ())]
        root = lookup.host(typed.pop(0)) if typed else root
        terminals: list[str] = []
        for text in (*typed, *(self.terminal or ())):
            for part in flags.listed(text, lookup.is_name):
                if part.lower() == "all" and not lookup.is_name(part):
                    terminals += [host["ip"] for host in lookup.hosts() if host["ip"] != root]
                else:
                    terminals.append(lookup.host(part))
        return _set({"root": root, "terminals": terminals or None})

    def _sites(self, lookup: Lookup, mode: str) -> list[dict[str, Any]] | None:
        usual = _set({"cost": self.site_cost, "capacity": self.site_capacity})
        if not self.site:
            if usual:
                raise InputError("--site-cost and --site-capacity need --site, as in --site all")
            return None
        sites = {}
        for flag in (flag for text in self.site for flag in flags.site_flags(text, lookup.is_name)):
            for switch, host in _places(flag, lookup, mode):
                own = {"switch": switch, "host": host, "cost": flag.cost, "capacity": flag.capacity}
                key = host or (switch if isinstance(switch, int) else int(switch, 16))
                sites[key] = usual | _set(own)
        return list(sites.values())


with_request_flags = flags.flags_of(RequestFlags, "wanted")


def avoided(lookup: Lookup, switches: list[str] | None, links: list[str] | None) -> Any:
    def listed(text: str) -> list[int | str]:
        return [lookup.switch(part) for part in flags.listed(text, lookup.is_name)]

    pairs = [listed(text) for text in links or ()]
    if any(len(ends) != 2 for ends in pairs):
        raise InputError("--avoid-link takes two switches, as in Oslo,Bergen")
    avoid = {
        "switches": [switch for text in switches or () for switch in listed(text)],
        "links": [{"from": one, "to": other} for one, other in pairs],
    }
    return avoid if any(avoid.values()) else None


def _places(flag: flags.SiteFlag, lookup: Lookup, mode: str) -> list[tuple[int | str, str | None]]:
    """The switch and the host of each site that the flag stands for."""
    if is_address(flag.node):
        return [(lookup.switch_of(flag.node), flag.node)]
    if flag.node.lower() not in ("all", "none") or lookup.is_name(flag.node):
        return [(lookup.switch(flag.node), flag.host)]
    if flag.node.lower() == "none":
        return []
    if mode == "aggregation":
        return [(host["switch"], host["ip"]) for host in lookup.hosts() if host["agent"]]
    return [(switch["id"], None) for switch in lookup.topology["switches"] if switch["groups"]]


def refuse_infinities(body: dict[str, Any]) -> None:
    """JSON has no way to write them."""
    for name, value in body.items():
        try:
            json.dumps(value, allow_nan=False)
        except ValueError:
            raise InputError(f"{name}: numbers must be finite") from None


def _set(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}


def _read(file: str) -> dict[str, Any]:
    source, body = read_json(file)
    if not isinstance(body, dict):
        raise InputError(f"{source}: a request is a JSON object")
    if "requests" in body:
        raise InputError(f"{source}: this is a batch; use cvsap batch create")
    return body


def read_json(file: str) -> tuple[str, Any]:
    """What to call the file in a message, and its document."""
    source, text = textfile.read_argument(file, MAX_MEGABYTES)
    try:
        return source, parse_json(text)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
