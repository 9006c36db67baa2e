"""LLDP probes, signed so that a host cannot make one up."""

import hmac
import secrets
import struct
from functools import lru_cache

from ryu.lib.packet import lldp

from cvsap_ryu.network.topology import Port, switch_name
from cvsap_ryu.openflow.frames import CONTROLLER_MAC, mac_number
from cvsap_ryu.rules.entries import LLDP

_HEADER = (
    mac_number(lldp.LLDP_MAC_NEAREST_BRIDGE).to_bytes(6, "big")
    + CONTROLLER_MAC.to_bytes(6, "big")
    + LLDP.to_bytes(2, "big")
)
_CLAIM = struct.Struct("!QId")
_OUI, _SUBTYPE = _HEADER[6:9], 1
_SIGNATURE_BYTES = 16
_TTL_SECONDS = 10
_END = bytes(lldp.End().serialize())


class Probes:
    """The key lives only in this process, so other controllers' probes are foreign too."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)

    def make(self, port: Port, now: float) -> bytes:
        claim = _CLAIM.pack(*port, now)
        return _opening(port) + claim + self._sign(claim) + _END

    def read(self, payload: bytes) -> tuple[Port, float] | None:
        """Where and when the probe was sent, if it is one of ours."""
        message = lldp.lldp.parser(payload)[0]
        for tlv in message.tlvs if message else ():
            if isinstance(tlv, lldp.OrganizationallySpecific) and tlv.oui == _OUI:
                claim, signature = tlv.info[: _CLAIM.size], tlv.info[_CLAIM.size :]
                if hmac.compare_digest(signature, self._sign(claim)):
                    switch, number, sent_at = _CLAIM.unpack(claim)
                    return Port(switch, number), sent_at
        return None

    def _sign(self, claim: bytes) -> bytes:
        return hmac.digest(self._key, claim, "sha256")[:_SIGNATURE_BYTES]


@lru_cache(maxsize=1 << 16)
def _opening(port: Port) -> bytes:
    """A port's probe up to the claim, which is all that changes from one to the next."""
    # Not "dpid:", so that Ryu's own discovery, if it runs, leaves our probes alone.
    chassis = f"cvsap:{switch_name(port.switch)}".encode()
    blank = bytes(_CLAIM.size + _SIGNATURE_BYTES)
    tlvs = [
        lldp.ChassisID(subtype=lldp.ChassisID.SUB_LOCALLY_ASSIGNED, chassis_id=chassis),
        lldp.PortID(subtype=lldp.PortID.SUB_LOCALLY_ASSIGNED, port_id=b"%d" % port.number),
        lldp.TTL(ttl=_TTL_SECONDS),
        lldp.OrganizationallySpecific(oui=_OUI, subtype=_SUBTYPE, info=blank),
    ]
    return _HEADER + bytes(lldp.lldp(tlvs).serialize(b"", None))[: -len(blank)]
