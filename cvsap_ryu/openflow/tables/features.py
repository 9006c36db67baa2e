"""Asking a switch which of OpenFlow's optional parts it has.

An error means that it has none of the kind. A switch that gives no answer is taken to have
them: if it has not, it refuses the entry, and the request says so.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.network.topology import Switch
from cvsap_ryu.openflow.channel.connection import Connection
from cvsap_ryu.openflow.tables.meters import Meters
from cvsap_ryu.rules.entries import METER_IDS


def ask_features(connection: Connection, done: Callable[[Switch, Meters], None]) -> None:
    """Both questions go out together, and their answers may come in either order."""
    answers: dict[str, list[Any] | None] = {}

    def answered(kind: str, replies: list[Any] | None) -> None:
        answers[kind] = replies
        if len(answers) == 2 and connection.is_open:
            done(*_described(Switch(connection.switch), **answers))

    datapath = connection.datapath
    connection.ask(parser.OFPGroupFeaturesStatsRequest(datapath), partial(answered, "groups"))
    connection.ask(parser.OFPMeterFeaturesStatsRequest(datapath), partial(answered, "meters"))
    connection.give_up_on_ignored_questions()


def _described(
    switch: Switch, groups: list[Any] | None, meters: list[Any] | None
) -> tuple[Switch, Meters]:
    if groups:
        _note_groups(switch, groups[0])
    elif groups is not None:
        switch.has_groups = switch.has_failover = switch.has_chains = False
    offered = Meters(METER_IDS[-1]) if meters is None else _meters(meters)
    switch.has_meters = offered.count > 0
    return switch, offered


def _note_groups(switch: Switch, features: Any) -> None:
    def allows(group_type: int, action: int) -> bool:
        actions = features.actions[group_type]
        # A list of actions without even an output has not been filled in.
        is_allowed = actions & 1 << action or not actions & 1 << ofp.OFPAT_OUTPUT
        return bool(
            features.types & 1 << group_type and features.max_groups[group_type] and is_allowed
        )

    # Each bucket writes a label.
    switch.has_groups = allows(ofp.OFPGT_ALL, ofp.OFPAT_SET_FIELD)
    switch.has_failover = allows(ofp.OFPGT_FF, ofp.OFPAT_SET_FIELD)
    is_chaining = bool(features.capabilities & ofp.OFPGFC_CHAINING)
    switch.has_chains = is_chaining and allows(ofp.OFPGT_ALL, ofp.OFPAT_GROUP)


def _meters(replies: list[Any]) -> Meters:
    for features in replies:
        if features.band_types & 1 << ofp.OFPMBT_DROP and features.capabilities & ofp.OFPMF_KBPS:
            return Meters(features.max_meter, bool(features.capabilities & ofp.OFPMF_BURST))
    return Meters(0)
