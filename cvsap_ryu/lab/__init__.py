"""An isolated Mininet with its own Open vSwitch and controller, and probes for its traffic."""

from cvsap_ryu.lab.counters import Hop, LinkCounter, link_use
from cvsap_ryu.lab.emulation import LayoutTopo
from cvsap_ryu.lab.equipment import Bridge, Card, Machine, ipv6_address
from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.lab import Lab
from cvsap_ryu.lab.layout import Layout, Link, Switch, host_address, switch_id
from cvsap_ryu.lab.prerequisites import missing_prerequisites
from cvsap_ryu.lab.probes import Reception, Stream
from cvsap_ryu.lab.shapes import load_layout
from cvsap_ryu.lab.tally import Tally
from cvsap_ryu.lab.waiting import wait_until

__all__ = [
    "Bridge",
    "Card",
    "Hop",
    "Lab",
    "LabError",
    "Layout",
    "LayoutTopo",
    "Link",
    "LinkCounter",
    "Machine",
    "Reception",
    "Stream",
    "Switch",
    "Tally",
    "host_address",
    "ipv6_address",
    "link_use",
    "load_layout",
    "missing_prerequisites",
    "switch_id",
    "wait_until",
]
