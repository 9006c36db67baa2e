"""`cvsap drain`."""

from typing import Annotated, Any

import typer

from cvsap_ryu.cli.controller.connection import AsJson, Url, connect, fail, print_json
from cvsap_ryu.cli.controller.lookup import Lookup
from cvsap_ryu.errors import InputError

Switch = Annotated[str, typer.Argument(metavar="SWITCH", help="Its name, number or id.")]
Other = Annotated[
    str | None, typer.Argument(metavar="[OTHER]", help="Only the links between the two switches.")
]
FromPort = Annotated[
    int | None, typer.Option("--port", min=1, help="Only the link at this port of SWITCH.")
]


def drain(
    switch: Switch,
    other: Other = None,
    port: FromPort = None,
    wait: Annotated[bool, typer.Option(help="Wait until all that can leave has left.")] = True,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, max=3600, help="The longest wait.")
    ] = 60,
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Move all traffic off a switch or a link. The exit status is 1 if the wait ends with some."""
    from cvsap_ryu.cli.display import make_console, node_names, part_name, plain
    from cvsap_ryu.client.documents import drain_state

    with connect(url) as client:
        lookup = Lookup(client)
        outcome = client.drain(**part(lookup, switch, other, port), wait=timeout * wait)
        if as_json:
            print_json(outcome)
        else:
            names = node_names(lookup.topology)
            lines = [f"{part_name(e, names)}: {drain_state(e)}" for e in outcome["drains"]]
            make_console().print(
                *map(plain, lines or ["It is not up, so nothing is known of it."]), sep="\n"
            )
    if wait and not outcome["empty"]:
        fail("it is not known to be empty, and stays drained until cvsap restore")


def part(lookup: Lookup, switch: str, other: str | None, port: int | None) -> dict[str, Any]:
    if port is not None and other is None:
        raise InputError("--port picks one of the links between two switches; name both")
    return {"switch": lookup.switch(switch), "other": other and lookup.switch(other), "port": port}
