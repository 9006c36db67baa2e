"""The network as the API shows it."""

from datetime import datetime, timezone

from cvsap_ryu.api import schemas
from cvsap_ryu.control.context import Context
from cvsap_ryu.control.terms import link_terms
from cvsap_ryu.network.outages import Outages
from cvsap_ryu.network.topology import Hop, Host, switch_name


def network_view(context: Context, outages: Outages) -> schemas.Network:
    topology = context.topology
    hosts = sorted(topology.hosts.values(), key=lambda each: (each.port, each.ip))
    return {
        "switches": [_switch(context, switch) for switch in sorted(topology.switches)],
        "links": [_link(context, hop) for hop in sorted(topology.hops.values())],
        "hosts": [_host(context, host) for host in hosts],
        "down": {
            "switches": [_down_switch(context, *lost) for lost in sorted(outages.switches.items())],
            "links": [
                {**link_ends(hop), "since": _time(since)}
                for hop, since in sorted(outages.links.items())
            ],
            "hosts": [
                {**_host(context, host), "since": _time(since)} for host, since in outages.hosts()
            ],
        },
    }


def link_ends(hop: Hop) -> schemas.LinkEnds:
    (source, out), (target, to) = hop
    return {"from": switch_name(source), "from_port": out, "to": switch_name(target), "to_port": to}


def _link(context: Context, hop: Hop) -> schemas.NetworkLink:
    cost, capacity = link_terms(context, hop)
    reserved = context.ledger.used.get(hop, 0) / 1e6
    return {**link_ends(hop), "cost": cost, "capacity_mbps": capacity, "reserved_mbps": reserved}


def _switch(context: Context, switch: int) -> schemas.NetworkSwitch:
    spec = context.network.switch(switch)
    flows, groups = context.reconciler.tree_entries(switch)
    return {
        "id": switch_name(switch),
        "name": spec.name if spec else None,
        "position": spec.position if spec else None,
        "groups": context.topology.switches[switch].has_groups,
        "lacks": context.topology.switches[switch].lacks,
        "entries": {"flows": flows, "groups": groups},
    }


def _down_switch(context: Context, switch: int, since: float) -> schemas.DownSwitch:
    spec = context.network.switch(switch)
    return {
        "id": switch_name(switch),
        "name": spec.name if spec else None,
        "position": spec.position if spec else None,
        "since": _time(since),
    }


def _host(context: Context, host: Host) -> schemas.NetworkHost:
    return {
        "ip": host.ip,
        "mac": host.mac.to_bytes(6, "big").hex(":"),
        "switch": switch_name(host.port.switch),
        "port": host.port.number,
        "agent": context.agents.is_up(host.ip),
    }


def _time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ")
