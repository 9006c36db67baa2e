"""Asking a switch which of OpenFlow's optional parts it has.

An error means that it has none of the kind. A switch that gives no answer is taken to have
them: if it has not, it refuses the entry, and the request says so.
"""

import struct
from collections.abc import Callable
from functools import partial

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.network.topology import Switch
from cvsap_ryu.openflow.channel.connection import Connection
from cvsap_ryu.openflow.tables.meters import Meters
from cvsap_ryu.rules.entries import METER_IDS

_GROUP_FEATURES, _METER_FEATURES = struct.Struct("!10I"), struct.Struct("!3I")


def ask_features(connection: Connection, done: Callable[[Switch, Meters], None]) -> None:
    """Both requests go out together, and their replies may come in either order."""
    replies: dict[str, bytes | None] = {}

    def note(kind: str, reply: bytes | None) -> None:
        replies[kind] = reply
        if len(replies) == 2 and connection.is_open:
            switch, meters = Switch(connection.switch), _meters(replies["meters"])
            _note_groups(switch, replies["groups"])
            switch.has_meters = meters.count > 0
            switch.has_port_meters = meters.count >= METER_IDS[-1]
            done(switch, meters)

    connection.ask(ofp.OFPMP_GROUP_FEATURES, b"", partial(note, "groups"), if_refused=b"")
    connection.ask(ofp.OFPMP_METER_FEATURES, b"", partial(note, "meters"), if_refused=b"")
    connection.give_up_on_ignored_requests()


def _note_groups(switch: Switch, reply: bytes | None) -> None:
    if reply is None or 0 < len(reply) < _GROUP_FEATURES.size:
        return
    types, capabilities, *rest = _GROUP_FEATURES.unpack_from(reply or bytes(_GROUP_FEATURES.size))
    max_groups, actions = rest[:4], rest[4:]

    def allows(kind: int, action: int) -> bool:
        # A list of actions without even an output has not been filled in.
        is_allowed = actions[kind] & 1 << action or not actions[kind] & 1 << ofp.OFPAT_OUTPUT
        return bool(types & 1 << kind and max_groups[kind] and is_allowed)

    # Each bucket writes a label.
    switch.has_groups = allows(ofp.OFPGT_ALL, ofp.OFPAT_SET_FIELD)
    switch.has_failover = allows(ofp.OFPGT_FF, ofp.OFPAT_SET_FIELD)
    is_chaining = bool(capabilities & ofp.OFPGFC_CHAINING)
    switch.has_chains = is_chaining and allows(ofp.OFPGT_ALL, ofp.OFPAT_GROUP)


def _meters(reply: bytes | None) -> Meters:
    if reply is None or 0 < len(reply) < _METER_FEATURES.size:
        return Meters(METER_IDS[-1])
    count, bands, capabilities = _METER_FEATURES.unpack_from(reply or bytes(_METER_FEATURES.size))
    if bands & 1 << ofp.OFPMBT_DROP and capabilities & ofp.OFPMF_KBPS:
        return Meters(count, bool(capabilities & ofp.OFPMF_BURST))
    return Meters(0)
