"""IGMP and MLD from real kernels, IPv6 trees, and the first packets of a stream."""

import itertools
import re
import socket
import struct
from contextlib import ExitStack, closing, contextmanager

import pytest

from cvsap_ryu.client import is_active
from cvsap_ryu.lab import Bridge, Card, Layout, Machine, ipv6_address, wait_until
from tests.e2e.support import CVSAP, assert_all_exact, hosts, install, require_lab, run, stream_of

H1, H2, H3 = hosts(1, 2, 3)
SHARING = ["10.0.0.11", "10.0.0.12"]
RED_1, RED_2, BLUE = "10.0.0.21", "10.0.0.22", "10.0.0.23"
IP_ADD_SOURCE_MEMBERSHIP = 39
EVERY_TYPE = socket.htons(3)

LAYOUT = Layout.of(
    [(1, 2), (2, 3), (3, 1)],
    bridges=[Bridge((2,)), Bridge((3,))],
    machines=[
        *(Machine((Card(f"{ip}/8", bridge=1),)) for ip in SHARING),
        Machine((Card(f"{RED_1}/8", switch=1, vlan=100),)),
        Machine((Card(f"{RED_2}/8", bridge=2, vlan=100),)),
        Machine((Card(f"{BLUE}/8", bridge=2, vlan=200),)),
    ],
)
_numbers = itertools.count(1)


@pytest.fixture(scope="module")
def lab_options():
    require_lab("ffmpeg")
    return {"layout": LAYOUT, "settings": {"igmp_groups": "239.200.0.0/16, FF35:200::/32"}}


class Family:
    def __init__(self, lab, version):
        self.lab, self.version = lab, version
        self.address = ipv6_address if version == 6 else str

    def group(self, automatic=False):
        middle, last = 200 if automatic else 201, next(_numbers)
        return f"ff35:{middle}::{last}" if self.version == 6 else f"239.{middle}.0.{last}"

    def request(self, root):
        body = {"mode": "multicast", "root": self.address(root), "group": self.group()}
        return install(self.lab, {**body, "igmp": True})

    def stream(self, sender, group, *receivers, **options):
        addresses = map(self.address, receivers)
        return closing(self.lab.stream(self.address(sender), group, addresses, **options))

    def use_old_version(self, host, old=True):
        name = "ipv6.conf.all.force_mld" if self.version == 6 else "ipv4.conf.all.force_igmp"
        number = old * (1 if self.version == 6 else 2)
        self.lab.run(host, "sysctl", "-w", f"net.{name}_version={number}")

    def wait_until_heard(self, group):
        """A request by another sender shows that the controller knows a member."""
        body = {"mode": "multicast", "root": self.address(H2), "group": group, "igmp": True}
        witness = self.lab.client.create(body)
        with_members(self.lab, witness, 1)
        self.lab.client.delete(witness["id"])


@pytest.fixture(params=[4, 6])
def family(lab, request):
    return Family(lab, request.param)


@contextmanager
def unheard(lab, host):
    """All that the host sends is lost. The block is given a function that counts the frames."""
    card = "dev", lab.host(host).defaultIntf().name
    lab.run(host, "tc", "qdisc", "replace", *card, "root", "pfifo", "limit", "0")
    yield lambda: int(
        re.search(r"dropped (\d+)", lab.run(host, "tc", "-s", "qdisc", "show", *card))[1]
    )
    lab.run(host, "tc", "qdisc", "del", *card, "root")


def with_members(lab, request, count):
    return lab.client.wait(
        request["id"], lambda now: is_active(now) and len(now["terminals"]) == count
    )


def test_the_command_line_makes_an_ipv6_tree_for_silent_hosts(lab):
    terminals = ["FD00::0002", "fd00:0:0::3", ipv6_address(SHARING[0])]
    create = ["request", "create", "FD00::1", *terminals, "--group", "FF3E:0::1234"]
    assert run(*CVSAP, *create, "--url", lab.url).returncode == 0
    (request,) = lab.client.requests(group="ff3e::1234")
    with closing(stream_of(lab, with_members(lab, request, 3), size=1452)) as stream:
        with lab.count_packets(stream.marker) as counter:
            assert_all_exact(stream.send(20))
        assert sum(counter.hops.values()) == 20 * (1 + 2 + 3 + 2)  # the bridge copies twice


@pytest.mark.parametrize("old", [False, True])
def test_mld_members_come_and_go(lab, old):
    family = Family(lab, 6)
    family.use_old_version(H3, old)
    request = family.request(H1)
    with family.stream(H1, request["group"], H1, H3) as stream:
        (member,) = with_members(lab, request, 1)["terminals"]
        assert member in lab.run(H3, "ip", "-6", "address", "show", "scope", "link")
        assert stream.send(20)["fd00::3"].exact
    with_members(lab, request, 0)
    family.use_old_version(H3, old=False)


def test_a_leave_costs_a_suppressed_member_on_the_same_port_nothing(lab, family):
    """The one who stays is never heard before the leave, as if its reports were all suppressed."""
    leaver, stayer = SHARING
    for host in SHARING:
        family.use_old_version(host)
    request = family.request(H1)
    with family.stream(H1, request["group"]) as stream:
        with family.stream(H1, request["group"], leaver):
            with unheard(lab, stayer):
                stream.listen(family.address(stayer))
                (known,) = with_members(lab, request, 1)["terminals"]
            stream.start()
        lab.client.wait(request["id"], lambda now: known not in now["terminals"])
        stream.wait_for_delivery()
        stream.stop()
        assert_all_exact(stream.receptions())


def test_a_list_of_sources_that_linux_splits_over_two_reports_is_kept_whole(lab):
    group, sources = "232.1.1.1", [H1, *(f"10.9.{n // 200}.{n % 200}" for n in range(400)), H2]
    body = {"mode": "multicast", "group": group, "igmp": True}
    lab.run(H3, "sysctl", "-w", f"net.ipv4.igmp_max_msf={len(sources) + 100}")
    with lab.socket(H3) as member, lab.socket(H3, socket.AF_PACKET, protocol=EVERY_TYPE) as tap:
        for source in sources:
            addresses = b"".join(map(socket.inet_aton, (group, H3, source)))
            member.setsockopt(0, IP_ADD_SOURCE_MEMBERSHIP, addresses)
        requests = [lab.client.create({**body, "root": root}) for root in (H1, H2)]
        for _ in range(2):  # the two halves of the answer to our query
            next_packet(tap, lambda ip: ip[9] == 2 and ip[24] == 0x22 and ip[32] == 1)
        family = Family(lab, 4)
        with family.stream(H1, later := family.group(), H3):
            family.wait_until_heard(later)
        assert [lab.client.request(each["id"])["terminals"] for each in requests] == [[H3], [H3]]


def next_packet(tap, is_wanted):
    tap.settimeout(30)
    while not is_wanted(packet := tap.recv(2000).ljust(64, b"\0")):
        pass
    return packet


def test_a_query_finds_a_member_on_the_senders_vlan_and_another_vlan_gets_nothing(lab, family):
    group = family.group()
    with family.stream(RED_1, group, BLUE) as stream:
        with unheard(lab, RED_2) as lost_frames:
            stream.listen(family.address(RED_2))
            wait_until(lambda: lost_frames() >= 2, "both reports of the join to be lost")
        body = {"mode": "multicast", "root": family.address(RED_1), "group": group, "igmp": True}
        with_members(lab, lab.client.create(body), 1)
        got = stream.send(20)
        assert (got[family.address(RED_2)].exact, got[family.address(BLUE)].received) == (True, 0)


def test_a_new_senders_first_packets_arrive_once_and_in_order(lab, family):
    group = family.group(automatic=True)
    with family.stream(H1, group, H3, rate=1000) as stream:
        family.wait_until_heard(group)
        assert not stream.send(30)[family.address(H3)].reordered
        with stream:
            stream.wait_for_delivery()
        assert_all_exact(stream.receptions())


def test_ffmpeg_decodes_a_clip_from_its_first_frame(lab, tmp_path):
    family, frames = Family(lab, 4), 15
    group, clip = family.group(automatic=True), str(tmp_path / "clip.ts")
    ffmpeg = ["ffmpeg", "-nostdin", "-loglevel", "error"]
    picture = ["-f", "lavfi", "-i", "testsrc=size=320x240:rate=25", "-g", "100"]
    assert run(*ffmpeg, *picture, "-frames:v", str(2 * frames), clip).returncode == 0
    sums = ["-frames:v", str(frames), "-f", "framemd5", "-"]
    source = ["-probesize", "4096", "-i", f"udp://{group}:5000"]
    viewer = lab.start(H3, *ffmpeg, *source, *sums)
    family.wait_until_heard(group)
    lab.run(H1, *ffmpeg, "-re", "-i", clip, "-c", "copy", "-f", "mpegts", f"udp://{group}:5000")
    wait_until(lambda: not viewer.running, "the viewer to decode the clip")
    expected = checksums(run(*ffmpeg, "-i", clip, *sums).stdout)
    assert (checksums(viewer.output()), len(expected)) == (expected, frames)


def checksums(listing):
    return [line.split()[-1] for line in listing.splitlines() if not line.startswith("#")]


def test_a_member_behind_a_snooping_switch_is_served_and_is_back_after_a_replug(lab):
    family, member = Family(lab, 4), SHARING[0]
    lab.run(member, "sysctl", "-w", "net.ipv4.conf.all.rp_filter=1")
    lab.sandbox.run("ovs-vsctl", "set", "bridge", "b1", "mcast_snooping_enable=true")
    request = family.request(H1)
    with family.stream(H1, request["group"], member) as stream:
        with_members(lab, request, 1)
        assert_all_exact(stream.send(10))
        lab.fabric.cut_link(2, "b1")
        lab.client.wait(request["id"], lambda now: not is_active(now) or not now["terminals"])
        lab.fabric.restore_link(2, "b1")
        with_members(lab, request, 1)
        assert_all_exact(stream.send(10))
    lab.sandbox.run("ovs-vsctl", "set", "bridge", "b1", "mcast_snooping_enable=false")
    lab.run(member, "sysctl", "-w", "net.ipv4.conf.all.rp_filter=0")


def test_a_querier_hears_the_answers_to_its_query_and_joins_after_a_restart(lab):
    """It comes last: our own querier stays silent for minutes afterwards."""
    group = socket.inet_aton("239.202.0.1")
    with ExitStack() as sockets:
        member = sockets.enter_context(lab.socket(H3))
        tap = sockets.enter_context(lab.socket(H1, socket.AF_PACKET, protocol=EVERY_TYPE))
        querier = sockets.enter_context(lab.socket(H1, kind=socket.SOCK_RAW, protocol=2))
        member.setsockopt(0, socket.IP_ADD_MEMBERSHIP, group + bytes(4))
        querier.sendto(struct.pack("!BBH4x", 0x11, 2, 0xEEFD), ("224.0.0.1", 0))
        # Only this query can have made the member fall back to version 2.
        answer = next_packet(tap, lambda ip: ip[24] == 0x16 and ip[28:32] == group)
        assert answer[12:16] == socket.inet_aton(H3)
        lab.controller.kill()
        lab.controller.start()
        lab.wait_until_ready()
        later = socket.inet_aton("239.202.0.2")
        member.setsockopt(0, socket.IP_ADD_MEMBERSHIP, later + bytes(4))
        next_packet(tap, lambda ip: ip[24] == 0x16 and ip[28:32] == later)
