"""Draining a lab's links and switches by editing the network file."""

from collections.abc import Collection, Sequence
from typing import Any

import yaml

from cvsap_ryu.client import Client
from cvsap_ryu.client.documents import is_leaving
from cvsap_ryu.errors import InputError
from cvsap_ryu.lab.layout import Layout
from cvsap_ryu.lab.waiting import wait_until
from cvsap_ryu.network.network_file import NetworkFile, parse_network_file


def with_mark(text: str, layout: Layout, switches: Sequence[int], drained: bool) -> str:
    """The network file with one switch marked, or with every link between two."""
    parts = [[number] for number in range(1, len(layout.switches) + 1)]
    parts += [sorted((link.a, link.b)) for link in layout.links]
    if sorted(switches) not in parts:
        kind = "switch" if len(switches) == 1 else "link"
        raise InputError(f"the lab has no {kind} {' - '.join(f's{n}' for n in switches)}")
    network = parse_network_file(text, "the lab's network file") or NetworkFile()
    document = yaml.safe_load(text) or {}
    if len(switches) == 1:
        section, general = "switches", {"switch": switches[0]}
        own = [n for n, spec in enumerate(network.switches) if spec.switch == switches[0]]
    else:
        section, general = "links", dict(zip(("from", "to"), switches, strict=True))
        links = enumerate(network.links)
        own = [n for n, spec in links if {spec.source, spec.target} == set(switches)]
    entries = document[section] = document.get(section) or []
    if not own:
        entries.append(general)
    for index in own or [-1]:
        entries[index]["drained"] = drained
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, allow_unicode=True)


def drains_of(client: Client, switches: Collection[int]) -> list[dict[str, Any]]:
    def ends(drain: dict[str, Any]) -> set[int]:
        ids = [drain["switch"]] if drain["switch"] else map(drain["link"].get, ("from", "to"))
        return {int(id, 16) for id in ids}

    return [drain for drain in client.topology()["drains"] if ends(drain) == set(switches)]


def wait_for_drains(client: Client, switches: Collection[int]) -> list[dict[str, Any]]:
    """Until all that can leave has left."""

    def settled() -> list[dict[str, Any]]:
        drains = drains_of(client, switches)
        return [] if any(map(is_leaving, drains)) else drains

    return wait_until(settled, "the drain; see whether that part is up", interval=0.1)
