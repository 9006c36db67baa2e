"""LLDP probes. Each carries a random token, so a host cannot make one up."""

import secrets
from functools import lru_cache
from typing import NamedTuple

from ryu.lib.packet import lldp

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.topology import Port, switch_name
from cvsap_ryu.openflow.packets.frames import mac_number
from cvsap_ryu.rules.base import MIRRORED_PROBE_MAC, PROBE_MAC
from cvsap_ryu.rules.entries import CONTROLLER_MAC, LLDP
from cvsap_ryu.rules.tunnel import EVERY_PORT, port_mac

TOKEN_SECONDS = 10

_STOPPED_BY_BRIDGES = mac_number(lldp.LLDP_MAC_NEAREST_BRIDGE)
_OUI, _SUBTYPE = CONTROLLER_MAC.to_bytes(6, "big")[:3], 1
_TOKEN_BYTES = 16
_END = bytes(lldp.End().serialize())


class Probe(NamedTuple):
    source: Port
    sent_at: float
    answers: Port | None = None
    """The port whose probe the source has just heard."""
    passes_bridges: bool = True


class Probes:
    """The tokens live only in this process, so other controllers' probes are foreign too."""

    def __init__(self, clock: Clock) -> None:
        self._recent: dict[bytes, Probe] = {}
        self._older: dict[bytes, Probe] = {}
        every(clock, TOKEN_SECONDS, self._age)

    def make(self, probe: Probe) -> bytes:
        token = secrets.token_bytes(_TOKEN_BYTES)
        self._recent[token] = probe
        destination = PROBE_MAC if probe.passes_bridges else _STOPPED_BY_BRIDGES
        source = port_mac(probe.source)
        if probe.source.number == EVERY_PORT:
            destination, source = MIRRORED_PROBE_MAC, CONTROLLER_MAC
        header = (destination << 64 | source << 16 | LLDP).to_bytes(14, "big")
        return header + _opening(probe.source) + token + _END

    def read(self, payload: bytes) -> Probe | None:
        token = payload[_TOKEN_AT : _TOKEN_AT + _TOKEN_BYTES]
        return self._recent.get(token) or self._older.get(token)

    def _age(self) -> None:
        self._older, self._recent = self._recent, {}


@lru_cache(maxsize=1 << 16)
def _opening(port: Port) -> bytes:
    """A probe's LLDP up to the token. It has the same length for every port."""
    # Not "dpid:", so that Ryu's own discovery, if it runs, leaves our probes alone.
    chassis = f"cvsap:{switch_name(port.switch)}".encode()
    tlvs = [
        lldp.ChassisID(subtype=lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=chassis),
        lldp.PortID(subtype=lldp.PortID.SUB_LOCALLY_ASSIGNED, port_id=b"%010d" % port.number),
        lldp.TTL(ttl=TOKEN_SECONDS),
        lldp.OrganizationallySpecific(oui=_OUI, subtype=_SUBTYPE, info=bytes(_TOKEN_BYTES)),
    ]
    return bytes(lldp.lldp(tlvs).serialize(b"", None))[:-_TOKEN_BYTES]


_TOKEN_AT = len(_opening(Port(0, 0)))
