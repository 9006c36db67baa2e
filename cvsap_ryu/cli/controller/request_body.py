"""A request's body, from the command line and from a file."""

import json
import sys
from typing import Annotated, Any

import typer

from cvsap_ryu import textfile
from cvsap_ryu.errors import InputError

SITE_FORM = "SWITCH[,host=IP][,cost=N][,capacity=N]"


def request_body(
    root: Annotated[
        str | None, typer.Argument(help="The host that sends, or that collects.")
    ] = None,
    terminals: Annotated[
        list[str] | None, typer.Argument(help="The hosts that receive, or that report.")
    ] = None,
    group: Annotated[str | None, typer.Option(help="Multicast to this group.")] = None,
    port: Annotated[int | None, typer.Option(help="Aggregate to this UDP port.")] = None,
    function: Annotated[
        str | None, typer.Option(help="Aggregate with statsd, sum, min, max or mean.")
    ] = None,
    window: Annotated[
        float | None, typer.Option(help="The flush window or round timeout, in seconds.")
    ] = None,
    rate: Annotated[float | None, typer.Option(help="The Mbit/s to reserve.")] = None,
    root_capacity: Annotated[
        int | None, typer.Option(help="How many paths the root may have.")
    ] = None,
    site: Annotated[
        list[str] | None,
        typer.Option(help=f"Use only these sites, each as {SITE_FORM}. Repeatable."),
    ] = None,
    time_limit: Annotated[float | None, typer.Option(help="Seconds for the solver.")] = None,
    protect: Annotated[bool, typer.Option("--protect", help="Add fast failover.")] = False,
    igmp: Annotated[bool, typer.Option("--igmp", help="Let members join by IGMP.")] = False,
    meter: Annotated[bool, typer.Option("--meter", help="Hold the stream to its rate.")] = False,
    file: Annotated[
        str | None,
        typer.Option(help="A JSON body, which the options override; - is standard input."),
    ] = None,
) -> dict[str, Any]:
    given = {
        "root": root,
        "terminals": terminals or None,
        "group": group,
        "port": port,
        "function": function,
        "window": window,
        "rate_mbps": rate,
        "root_capacity": root_capacity,
        "sites": [_site(text) for text in site] if site else None,
        "time_limit": time_limit,
        "protect": protect or None,
        "igmp": igmp or None,
        "meter": meter or None,
    }
    body = {"terminals": [], **(_read(file) if file else {})}
    body |= {name: value for name, value in given.items() if value is not None}
    if "mode" not in body:
        if ("group" in body) == ("port" in body or "function" in body):
            raise InputError("give --group to multicast, or --port and --function to aggregate")
        body["mode"] = "multicast" if "group" in body else "aggregation"
    for name, value in body.items():
        try:
            json.dumps(value, allow_nan=False)
        except ValueError:
            raise InputError(f"{name}: numbers must be finite") from None
    return body


def _read(file: str) -> dict[str, Any]:
    source = "standard input" if file == "-" else file
    data = sys.stdin.buffer.read() if file == "-" else textfile.read_bytes(file)
    text = textfile.decode(data, source)
    try:
        body = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not JSON: {error}") from None
    if not isinstance(body, dict):
        raise InputError(f"{source}: a request is a JSON object")
    return body


def _site(text: str) -> dict[str, Any]:
    switch, *terms = text.split(",")
    readers = {"host": str, "cost": float, "capacity": int}
    try:
        # Sixteen digits are Ryu's hexadecimal, even where none of them is a letter.
        site: dict[str, Any] = {"switch": switch if len(switch) == 16 else int(switch.lstrip("s"))}
        for term in terms:
            name, value = term.split("=")
            site[name] = readers[name](value)
    except (ValueError, KeyError):
        raise InputError(f"--site {text!r} must have the form {SITE_FORM}") from None
    return site
