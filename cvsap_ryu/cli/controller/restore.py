"""`cvsap restore`."""

from cvsap_ryu.cli.controller.connection import Url, connect
from cvsap_ryu.cli.controller.drain import FromPort, Other, Switch, part
from cvsap_ryu.cli.controller.lookup import Lookup


def restore(switch: Switch, other: Other = None, port: FromPort = None, url: Url = None) -> None:
    """Let traffic use a switch or a link again, after cvsap drain."""
    with connect(url) as client:
        client.restore(**part(Lookup(client), switch, other, port))
    print("Restored.")
