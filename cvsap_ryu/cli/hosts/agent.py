"""`cvsap agent`."""

from typing import Annotated

import typer


def agent(
    interface: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Reach the controller only through this interface. Repeatable."
        ),
    ] = None,
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="127.0.0.1:PORT",
            help="For tests: take tasks from this address, and serve them on loopback only.",
        ),
    ] = None,
) -> None:
    """Make this host able to aggregate. It finds the controller through its switch."""
    import logging

    from cvsap_ryu.agent.channel import Channel
    from cvsap_ryu.agent.server import Agent
    from cvsap_ryu.agent.udp import parse_endpoint

    channel = Channel(interface or (), None if controller is None else parse_endpoint(controller))
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%X")
    Agent(channel).run()
