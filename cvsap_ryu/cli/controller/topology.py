"""`cvsap topology`."""

from collections import Counter

from cvsap_ryu.cli.controller.connection import AsJson, Url, connect, print_json


def topology(url: Url = None, as_json: AsJson = False) -> None:
    """Show the switches, links and hosts that the controller knows."""
    from cvsap_ryu.cli.display import make_console, node_names, table

    with connect(url) as client:
        known = client.topology()
    if as_json:
        print_json(known)
        return
    names = node_names(known)
    degrees = Counter(link["from"] for link in known["links"])

    def port(switch: str, number: int) -> str:
        return f"{names.get(switch, switch)}:{number}"

    switches = [
        (names[switch["id"]], switch["id"], degrees[switch["id"]], _yes(switch["groups"]))
        for switch in known["switches"]
    ]
    links = [
        (
            port(link["from"], link["from_port"]),
            port(link["to"], link["to_port"]),
            link["cost"],
            link["capacity_mbps"],
            link["reserved_mbps"],
        )
        for link in known["links"]
    ]
    hosts = [
        (host["ip"], host["mac"], port(host["switch"], host["port"]), _yes(host["agent"]))
        for host in known["hosts"]
    ]
    console = make_console()
    console.print(f"{len(switches)} switches, {len(links)} one-way links, {len(hosts)} hosts")
    for columns, rows in (
        (("switch", "id", ">links", "groups"), switches),
        (("from", "to", ">cost", ">Mbit/s", ">reserved"), links),
        (("host", "MAC", "at", "agent"), hosts),
    ):
        if rows:
            console.print("", table(columns, rows))


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"
