"""`cvsap topology`."""

from collections import Counter
from typing import Annotated, Any

import typer

from cvsap_ryu.cli.controller.connection import AsJson, Url, connect, print_json

Forget = Annotated[
    bool, typer.Option("--forget-down", help="First forget what is down, as it is gone for good.")
]


def topology(url: Url = None, as_json: AsJson = False, forget_down: Forget = False) -> None:
    """Show the switches, links and hosts that the controller knows, and what is down or drained."""
    from cvsap_ryu.cli.display import make_console, node_names, part_name, table
    from cvsap_ryu.client.documents import drain_state

    with connect(url) as client:
        if forget_down:
            client.forget_down()
        known = client.topology()
    if as_json:
        print_json(known)
        return
    down = known.get("down", {"switches": [], "links": [], "hosts": []})
    names = node_names({**known, "switches": known["switches"] + down["switches"]})
    degrees = Counter(link["from"] for link in known["links"])

    def port(switch: str, number: int) -> str:
        return f"{names.get(switch, switch)}:{number}"

    def ends(link: dict[str, Any]) -> list[str]:
        return [port(link[end], link[f"{end}_port"]) for end in ("from", "to")]

    switches = [
        (names[switch["id"]], switch["id"], degrees[switch["id"]], _yes(switch["groups"]))
        for switch in known["switches"]
    ]
    timed = any(link.get("delay_ms") for link in known["links"])
    links = [
        (
            *ends(link),
            link["cost"],
            link["capacity_mbps"],
            link["reserved_mbps"],
            *[link.get("delay_ms")] * timed,
            link.get("load_mbps"),
            "lossy" if link.get("lossy") else link.get("loss") and f"{link['loss']:.1%}",
        )
        for link in known["links"]
    ]
    hosts = [
        (host["ip"], host["mac"], port(host["switch"], host["port"]), _yes(host["agent"]))
        for host in known["hosts"]
    ]
    lost = [
        *((f"switch {names[each['id']]}", each["since"]) for each in down["switches"]),
        *((f"link {' - '.join(ends(each))}", each["since"]) for each in down["links"]),
        *(
            (f"host {each['ip']} at {port(each['switch'], each['port'])}", each["since"])
            for each in down["hosts"]
        ),
    ]
    drains = [(part_name(each, names), drain_state(each)) for each in known.get("drains", ())]
    console = make_console()
    console.print(f"{len(switches)} switches, {len(links)} one-way links, {len(hosts)} hosts")
    for columns, rows in (
        (("switch", "id", ">links", "groups"), switches),
        (
            (
                "from",
                "to",
                ">cost",
                ">Mbit/s",
                ">reserved",
                *[">delay, ms"] * timed,
                ">load",
                ">loss",
            ),
            links,
        ),
        (("host", "MAC", "at", "agent"), hosts),
        (("down", "since"), lost),
        (("drained", "state"), drains),
    ):
        if rows:
            console.print("", table(columns, rows))


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"
