"""A switch that is stricter than OpenFlow 1.3, and says where a packet goes."""

from collections import Counter
from ipaddress import IPv4Network, ip_address

from cvsap_ryu.rules.entries import CONTROLLER, IN_PORT, IPV4, UDP, Flow, Group, Meter

PREREQUISITES = {
    "ip_dscp": {"eth_type": IPV4},
    "ipv4_src": {"eth_type": IPV4},
    "ipv4_dst": {"eth_type": IPV4},
    "udp_src": {"eth_type": IPV4, "ip_proto": UDP},
    "udp_dst": {"eth_type": IPV4, "ip_proto": UDP},
}
MOST_BUCKETS = 1364
PACKET_BYTES = 1250


class FakeSwitch:
    def __init__(self, dpid, is_up=lambda port: True, has_groups=True):
        self.id = dpid
        self.is_up = is_up
        self.has_groups = has_groups
        self.max_flows = None
        self.entries = {}
        self.packets = Counter()
        self.writes = 0
        self._refused = set()

    def of_kind(self, kind):
        return [entry for entry in self.entries.values() if isinstance(entry, kind)]

    def apply(self, change):
        """Returns the error that a real switch would send. Asserts on what must never be sent."""
        verb, entry = change
        assert entry.switch == self.id
        self.writes += 1
        if verb == "remove":
            users = [each for each in self.entries.values() if entry.key in _references(each)]
            assert not users, f"{entry} is removed while {users} use it"
            self.entries.pop(entry.key, None)
            self.packets.pop(entry.key, None)
            return None
        if error := self._objection(verb, entry):
            self._refused.add(entry.key)
            return error
        self.packets.setdefault(entry.key, 0)
        self.entries[entry.key] = entry if isinstance(entry, Flow) else entry._replace(cookie=0)
        return None

    def _objection(self, verb, entry):
        missing = _references(entry) - self.entries.keys()
        assert missing <= self._refused, f"{entry} is written before {missing}"
        if missing:
            return "bad out group"
        if isinstance(entry, Flow):
            match = entry.match._asdict()
            used = [name for name, value in match.items() if value is not None]
            for name in used + [action.kind for action in entry.actions]:
                assert PREREQUISITES.get(name, {}).items() <= match.items(), entry
            is_full = self.max_flows is not None and len(self.of_kind(Flow)) >= self.max_flows
            return "table full" if is_full and entry.key not in self.entries else None
        assert (entry.key in self.entries) == (verb == "modify"), f"{verb} {entry}"
        if isinstance(entry, Group):
            assert len(entry.buckets) <= MOST_BUCKETS
            for bucket in entry.buckets:
                exits = [a for a in bucket.actions if a.kind in ("output", "group")]
                assert exits == list(bucket.actions[-1:]), "a bucket is a set: one exit, last"
            return None if self.has_groups else "bad type"
        return None

    def forward(self, in_port, packet, packets=1):
        """The (port, packet) pairs that leave."""
        flows = [flow for flow in self.of_kind(Flow) if _matches(flow.match, in_port, packet)]
        flows.sort(key=lambda flow: -flow.match.priority)
        if not flows:
            return []
        # OpenFlow leaves the choice among equal priorities open, so it must not matter.
        tied = [flow for flow in flows if flow.match.priority == flows[0].match.priority]
        assert all(flow.actions == flows[0].actions for flow in tied), flows
        self.packets[flows[0].key] += packets
        return self._run(flows[0].actions, in_port, packet)

    def _run(self, actions, in_port, packet):
        leaving = []
        for kind, value in actions:
            if kind == "output":
                assert value != in_port, "a switch silently drops this; it needs IN_PORT"
                if value != CONTROLLER:
                    leaving.append((in_port if value == IN_PORT else value, packet))
            elif kind == "group":
                buckets = self.entries[value].buckets
                if self.entries[value].kind == "failover":
                    buckets = [each for each in buckets if self.is_up(each.watch_port)][:1]
                for bucket in buckets:
                    leaving += self._run(bucket.actions, in_port, packet)
            else:
                packet = {**packet, kind: value}
        return leaving


def _references(entry):
    if isinstance(entry, Meter):
        return set()
    if isinstance(entry, Group):
        actions, meters = [a for bucket in entry.buckets for a in bucket.actions], set()
    else:
        actions, meters = entry.actions, {entry.meter} - {None}
    return meters | {action.value for action in actions if action.kind == "group"}


def _matches(match, in_port, packet):
    if match.in_port not in (None, in_port):
        return False
    for name, wanted in zip(match._fields[2:], match[2:], strict=True):
        if isinstance(wanted, tuple) and name == "ipv4_dst":
            if ip_address(packet[name]) not in IPv4Network(wanted):
                return False
        elif isinstance(wanted, tuple):
            if packet[name] & wanted[1] != wanted[0]:
                return False
        elif wanted is not None and packet.get(name) != wanted:
            return False
    return True
