"""The network as the API shows it."""

from collections.abc import Mapping
from datetime import datetime, timezone

from cvsap_ryu.api import schemas
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.controller import Controller
from cvsap_ryu.control.measuring.monitor import Monitor
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.drains import OtherTraffic, TrafficOn
from cvsap_ryu.network.outages import Outages
from cvsap_ryu.network.topology import Hop, Host, switch_name


def network_view(
    controller: Controller, outages: Outages, other_traffic: TrafficOn
) -> schemas.Network:
    inventory, requests, monitor = controller.inventory, controller.requests, controller.monitor
    topology = inventory.topology
    hosts = sorted(topology.hosts.values(), key=lambda each: (each.port, each.ip))
    return {
        "switches": [_switch(inventory, switch) for switch in sorted(topology.switches)],
        "links": [_link(inventory, monitor, hop) for hop in sorted(topology.hops.values())],
        "hosts": [_host(inventory, host) for host in hosts],
        "drains": [
            drain_view(inventory, part, requests, other_traffic(part))
            for part in _drained_parts(inventory)
        ],
        "down": {
            "switches": [
                _down_switch(inventory, *lost) for lost in sorted(outages.switches.items())
            ],
            "links": [
                {**link_ends(hop), "since": _time(since)}
                for hop, since in sorted(outages.links.items())
            ],
            "hosts": [
                {**_host(inventory, host), "since": _time(since)} for host, since in outages.hosts()
            ],
        },
    }


def _drained_parts(inventory: Inventory) -> list[Hop | int]:
    topology, file = inventory.topology, inventory.file
    if not file.has_drains:
        return []
    links = {min(hop, hop.reversed()) for hop in topology.hops if file.is_drained(hop)}
    return [*sorted(filter(file.is_switch_drained, topology.switches)), *sorted(links)]


def drain_view(
    inventory: Inventory, part: Hop | int, requests: Mapping[str, Request], other: OtherTraffic
) -> schemas.Drain:
    ledger = inventory.ledger
    if isinstance(part, Hop):
        hops = filter(inventory.file.is_drained, (part, part.reversed()))
        users = {id for hop in hops for id in ledger.holders(hop)}
    else:
        users = ledger.holders(("flows", part))
    at_rest = [requests[id] for id in users if id in requests and not requests[id].improving]
    staying = {each.id for each in at_rest if each.state in ("active", "degraded")}
    return {
        **part_fields(part),
        "empty": not users and not any(other),
        "leaving": sorted(users - staying),
        "staying": sorted(staying),
        "unicast": other.unicast,
        "link_local": other.link_local,
    }


def part_fields(part: Hop | int | None) -> schemas.Part:
    return {
        "link": link_ends(part) if isinstance(part, Hop) else None,
        "switch": switch_name(part) if isinstance(part, int) else None,
    }


def link_ends(hop: Hop) -> schemas.LinkEnds:
    (source, out), (target, to) = hop
    return {"from": switch_name(source), "from_port": out, "to": switch_name(target), "to_port": to}


def _link(inventory: Inventory, monitor: Monitor, hop: Hop) -> schemas.NetworkLink:
    cost, capacity, _ = inventory.link_terms(hop)
    reserved = inventory.ledger.used.get(hop, 0) / 1e6
    return {
        **link_ends(hop),
        "cost": cost,
        "capacity_mbps": capacity,
        "reserved_mbps": reserved,
        "load_mbps": monitor.link_load(hop),
        "loss": monitor.link_loss(hop),
        "lossy": hop in inventory.lossy.hops,
        "delay_ms": inventory.file.link_delay(hop),
        "risks": list(inventory.file.risks(hop)),
        "drained": inventory.file.drains(hop),
    }


def _switch(inventory: Inventory, switch: int) -> schemas.NetworkSwitch:
    spec = inventory.file.switch(switch)
    used = inventory.ledger.used
    flows, groups = used.get(("flows", switch), 0), used.get(("groups", switch), 0)
    return {
        "id": switch_name(switch),
        "name": spec.name if spec else None,
        "position": spec.position if spec else None,
        "groups": inventory.topology.switches[switch].has_groups,
        "lacks": inventory.topology.switches[switch].lacks,
        "drained": inventory.file.is_switch_drained(switch),
        "entries": {"flows": flows, "groups": groups},
    }


def _down_switch(inventory: Inventory, switch: int, since: float) -> schemas.DownSwitch:
    spec = inventory.file.switch(switch)
    return {
        "id": switch_name(switch),
        "name": spec.name if spec else None,
        "position": spec.position if spec else None,
        "since": _time(since),
    }


def _host(inventory: Inventory, host: Host) -> schemas.NetworkHost:
    return {
        "ip": inventory.topology.names.written(host.ip),
        "mac": host.mac.to_bytes(6, "big").hex(":"),
        "switch": switch_name(host.port.switch),
        "port": host.port.number,
        "vlan": host.vlan,
        "agent": inventory.has_agent(inventory.topology.names.shortest(host.ip)),
    }


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")
