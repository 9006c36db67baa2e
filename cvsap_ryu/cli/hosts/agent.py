"""`cvsap agent`."""

from enum import Enum
from typing import Annotated

import typer


class LogFormat(str, Enum):
    TEXT = "text"
    JSON = "json"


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
    log_format: Annotated[
        LogFormat, typer.Option(help="The form of the log's lines.", case_sensitive=False)
    ] = LogFormat.TEXT,
) -> None:
    """Make this host able to aggregate. It finds the controller through its switch."""
    import logging

    from cvsap_ryu.agent.channel import Channel
    from cvsap_ryu.agent.server import Agent
    from cvsap_ryu.agent.udp import parse_endpoint
    from cvsap_ryu.logs import use_log_format

    channel = Channel(interface or (), None if controller is None else parse_endpoint(controller))
    logging.root.addHandler(logging.StreamHandler())
    logging.root.setLevel(logging.INFO)
    use_log_format(log_format.value)
    Agent(channel).run()
