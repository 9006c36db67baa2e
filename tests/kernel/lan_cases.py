"""Debian's multicast routers and Linux's bonds, which `guest.py` runs for `make test-kernel`."""

import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from cvsap_ryu.lab import Card, Lab, Layout, Machine, wait_until
from tests.e2e.appliances import await_exact, card_name, member, sender
from tests.e2e.support import install, multicast_body

ROUTERS = Path(sys.prefix, "routers/usr/sbin")
SOURCE, RED, BLUE = "10.10.0.2", "10.10.0.3", "10.20.0.3"
TRUNK, UPLINK, OUTSIDE = "10.99.0.1", "192.168.5.1", "192.168.5.5"
BONDS = {
    "balance-rr": ("10.0.1.1", "10.0.1.2"),
    "active-backup": ("10.0.2.1", "10.0.2.2"),
    "802.3ad": ("10.0.3.1", "10.0.3.2"),
}
LISTENER = "10.0.0.2"


def host(ip, switch, vlan):
    return Machine((Card(f"{ip}/24", switch=switch, vlan=vlan),), gateway=f"10.{vlan}.0.1")


LAYOUT = Layout.of(
    [(1, 2)],
    machines=[
        host(SOURCE, 1, 10),
        host(RED, 2, 10),
        host(BLUE, 1, 20),
        Machine((Card(f"{TRUNK}/24", switch=2),), router=True),
        *(
            Machine((Card(f"{a}/8", switch=1), Card(f"{b}/8", switch=1 + (mode == "balance-rr"))))
            for mode, (a, b) in BONDS.items()
        ),
    ],
)


@pytest.fixture(scope="module")
def _lab():
    with Lab(LAYOUT, settings={"igmp_groups": "239.9.0.0/16"}) as lab:
        trunk = card_name(lab, TRUNK)
        for vlan in (10, 20):
            shell(
                lab,
                TRUNK,
                f"ip link add vlan{vlan} link {trunk} up type vlan id {vlan}",
                f"ip address add 10.{vlan}.0.1/24 dev vlan{vlan}",
            )
        # Host 1 also stands for the world outside, on a cable that no switch sees.
        shell(
            lab,
            TRUNK,
            f"ip address flush {trunk}",
            f"ip link add uplink up type veth peer outside netns {lab.host('10.0.0.1').pid}",
            f"ip address add {UPLINK}/24 dev uplink",
        )
        shell(lab, "10.0.0.1", f"ip address add {OUTSIDE}/24 dev outside", "ip link set outside up")
        yield lab


@pytest.fixture
def lab(_lab):
    yield _lab
    print(_lab.controller.log()[-4000:])
    for request in list(_lab.client.requests()):
        _lab.client.delete(request["id"])
    assert "Traceback" not in _lab.controller.log()


@pytest.fixture
def kept():
    with ExitStack() as stack:
        yield stack.enter_context


def shell(lab, machine, *commands):
    lab.run(machine, "sh", "-ec", "; ".join(commands))


@contextmanager
def routing(lab, program, configuration, *options):
    file = f"/run/{program}.conf"
    shell(lab, TRUNK, f"echo '{configuration}' > {file}")
    daemon = lab.start(TRUNK, str(ROUTERS / program), *options, file)

    def routes():
        assert daemon.running
        return "vlan20" in lab.run(TRUNK, "cat", "/proc/net/ip_mr_vif")

    try:
        wait_until(routes, program, interval=0.5)
        yield
    finally:
        print(daemon.output())
        daemon.kill()


def pimd(lab):
    return routing(lab, "pimd", "rp-address 10.10.0.1\n", "--foreground", "--config")


def igmpproxy(lab, upstream):
    roles = dict.fromkeys(("uplink", "vlan10", "vlan20"), "downstream") | {upstream: "upstream"}
    return routing(lab, "igmpproxy", "".join(f"phyint {i} {r}\n" for i, r in roles.items()), "-d")


@pytest.mark.parametrize("origin", ["vlan10", "uplink"])
@pytest.mark.parametrize("router", ["igmpproxy", "pimd"])
def test_a_router_on_one_trunk_serves_both_vlans(lab, kept, router, origin):
    group = f"239.9.{len(router)}.{1 + (origin == 'uplink')}"
    kept(pimd(lab) if router == "pimd" else igmpproxy(lab, origin))
    members = [kept(member(lab, ip, group)) for ip in (RED, BLUE)]
    if origin == "uplink":
        source = kept(sender(lab, "10.0.0.1", group, source=OUTSIDE, card=OUTSIDE))
    else:
        source = kept(sender(lab, SOURCE, group))
    await_exact([source], members, timeout=60)
    assert [each["state"] for each in lab.client.requests()] == ["active"] * 2


@pytest.mark.parametrize("mode", BONDS)
def test_a_bond_sends_and_receives_also_after_it_loses_a_cable(lab, kept, mode):
    address = BONDS[mode][0]
    cards = [card_name(lab, ip) for ip in BONDS[mode]]
    shell(
        lab,
        address,
        f"ip link add bond type bond mode {mode} miimon 50",
        *(
            f"ip address flush {c}; ip link set {c} down; ip link set {c} master bond"
            for c in cards
        ),
        f"ip address add {address}/8 dev bond",
        "ip link set bond up",
    )
    outward, inward = (
        install(lab, multicast_body(1, []) | {"root": root, "terminals": [terminal]})["group"]
        for root, terminal in ((address, LISTENER), (LISTENER, address))
    )
    streams = [
        ([kept(sender(lab, address, outward))], [kept(member(lab, LISTENER, outward))]),
        ([kept(sender(lab, LISTENER, inward))], [kept(member(lab, address, inward))]),
    ]
    for stream in streams:
        await_exact(*stream)
    shell(lab, address, f"ip link set {cards[0]} down")
    for stream in streams:
        await_exact(*stream, timeout=60)
