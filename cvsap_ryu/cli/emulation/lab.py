"""`cvsap lab`."""

import os
import re
import socket
from typing import TYPE_CHECKING, Annotated

import typer

from cvsap_ryu.cli.controller.connection import fail
from cvsap_ryu.cli.flags import CostField
from cvsap_ryu.errors import InputError

if TYPE_CHECKING:
    from cvsap_ryu.lab import Lab

USUAL_PORT = 8080
TOPOLOGY_HELP = (
    "grid:3x3, fattree:4, ring:6, line:4 or tree:3x2, in any size up to 1,000 switches; "
    "a topohub name such as topozoo/Abilene; or a map file."
)


def lab(
    topology: Annotated[str, typer.Argument(help=TOPOLOGY_HELP)],
    network_file: Annotated[
        str | None,
        typer.Option(help="Names, costs, capacities and sites, not the map's. Edits take effect."),
    ] = None,
    cost_field: CostField = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="For the page and the API; 8080 if that is free."),
    ] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A controller setting. Repeatable."),
    ] = None,
    app: Annotated[
        list[str] | None, typer.Option(help="A Ryu app to run beside ours. Repeatable.")
    ] = None,
    standby: Annotated[
        bool, typer.Option("--standby", help="Run a second controller too, and etcd for the two.")
    ] = False,
    print_network_file: Annotated[
        bool,
        typer.Option(
            "--print-network-file", help="Print the map's network file, and start nothing."
        ),
    ] = False,
) -> None:
    """Start an isolated network with the controller, and give Mininet's prompt. Needs root."""
    from cvsap_ryu.lab import Lab, LabError, load_layout
    from cvsap_ryu.lab.controller import OUR_APP
    from cvsap_ryu.lab.prompt import Prompt
    from cvsap_ryu.network.network_file import load_network_file

    layout = load_layout(topology, cost_field=cost_field)
    if print_network_file:
        print(layout.network_file(), end="")
        return
    settings = dict(map(_setting, setting or ()))
    if network_file is not None:
        load_network_file(network_file)
        settings["network_file"] = os.path.abspath(network_file)
    try:
        with Lab(
            layout,
            apps=[OUR_APP, *(app or ())],
            settings=settings,
            network_file=layout.with_every_site(),
            port=_usual_port() if port is None else port,
            standbys=int(standby),
        ) as running:
            _greet(running)
            Prompt(running)
    except LabError as error:
        fail(error)


def _setting(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"(\w+)=(.*)", text)):
        raise InputError("--set takes NAME=VALUE, as in --set unicast=false")
    return match[1], match[2]


def _usual_port() -> int:
    try:
        socket.create_server(("127.0.0.1", USUAL_PORT)).close()
    except OSError:
        return 0
    return USUAL_PORT


def _greet(running: "Lab") -> None:
    from cvsap_ryu.cli.display import make_console, plain

    layout, console = running.layout, make_console()
    last = len(layout.hosts)
    urls = ",".join(each.url for each in running.controllers) if running.etcd else running.url
    console.print(
        plain(layout.name, "bold").append(
            f": {len(layout.switches)} switches, {len(layout.links)} links, hosts h1 to h{last} "
            f"({layout.addresses[0]} to {layout.addresses[-1]}), {running.datapath} datapath",
            "not bold",
        )
    )
    for note in layout.notes:
        console.print(plain(note, "dim"))
    console.print(f"\nPage  {running.url}/cvsap/\nAPI   export CVSAP_URL={urls}")
    console.print(f"Try   cvsap request create h1 h{last} --group 239.1.1.1")
    console.print(f"      probe h1 239.1.1.1 h{last}")
    if running.etcd:
        console.print("      controller, controller 1 kill, controller 1 start")
    console.print(
        "Also  cvsap topology, agent HOST..., link s1 s2 down, drain s1 s2, log, help, exit\n"
    )
