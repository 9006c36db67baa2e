"""A switch that has no roles. Open vSwitch has them, so `tests/standby` covers the rest."""

from types import SimpleNamespace

from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.openflow.roles import Roles


class WithoutRoles:
    id, ofproto, ofproto_parser, xid, send_msg = 1, ofp, parser, 0, None

    def set_xid(self, message):
        self.xid += 1
        return self.xid

    def refusal(self):
        error = parser.OFPErrorMsg(self, ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_BAD_TYPE)
        error.xid, error.data = self.xid, b""
        error.serialize()
        return self, ofp.OFPT_ERROR, self.xid, bytes(error.buf)


def test_only_the_leader_uses_a_switch_without_roles_and_it_warns(monkeypatch, caplog):
    monkeypatch.setattr("ryu.lib.hub.spawn", lambda *_: None)
    roles, switch, used = Roles(lambda generation: None), WithoutRoles(), []
    roles.connected(switch)
    roles.receive(*switch.refusal())
    roles.lead(SimpleNamespace(connection_of=lambda _: None, connected=used.append), 5)
    assert used == []
    roles.receive(*switch.refusal())
    assert used == [switch]
    assert "switch 0000000000000001 has no roles" in caplog.text
