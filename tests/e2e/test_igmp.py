"""Ordinary programs join by IGMP, shown with iperf 2."""

import re
import signal

import pytest

from cvsap_ryu.client import is_active
from cvsap_ryu.lab import switch_id, wait_until
from tests.e2e.support import (
    assert_all_exact,
    assert_delivers,
    hosts,
    multicast,
    require_lab,
    stream_of,
)

SENDER = "10.0.0.1"


@pytest.fixture(scope="module")
def lab_options():
    require_lab("iperf")
    return {"layout": "ring:5", "settings": {"igmp_groups": "239.200.0.0/16"}}


class Iperf:
    def __init__(self, lab):
        self.lab, self.started = lab, []

    def send(self, host, group):
        self._start(host, f"-c {group} -u -b 200k -l 500 -t 300")

    def watch(self, host, group, version=3, source=None):
        interface = self.lab.host(host).defaultIntf()
        setting = f"/proc/sys/net/ipv4/conf/{interface}/force_igmp_version"
        self.lab.run(host, "sh", "-c", f"echo {version} > {setting}")
        return self._start(host, f"-s -u -B {group} -i 0.5" + (f" -H {source}" if source else ""))

    def _start(self, host, options):
        self.started.append(self.lab.start(host, "iperf", *options.split()))
        return self.started[-1]


@pytest.fixture
def iperf(lab):
    programs = Iperf(lab)
    yield programs
    for program in programs.started:
        program.kill()


def wait_for_a_lossless_interval(server):
    wait_until(lambda: re.search(r" 0/ *[1-9]\d* +\(0%\)", server.output()), "iperf to report")


def members_become(lab, request, *numbers):
    expected = set(hosts(*numbers))
    return lab.client.wait(
        request["id"], lambda now: is_active(now) and set(now["terminals"]) == expected
    )


def packets_to(lab, request, number):
    stream = lab.stream(request["root"], request["group"])
    with lab.count_packets(stream.marker) as counter:
        stream.send(20)
    return counter.between[switch_id(number), hosts(number)[0]]


@pytest.mark.parametrize("version", [2, 3])
def test_join_leave_and_rejoin(lab, iperf, version):
    request = multicast(lab, 1, [], igmp=True)
    iperf.send(SENDER, request["group"])
    stayer = iperf.watch("10.0.0.4", request["group"], version)
    wait_for_a_lossless_interval(stayer)
    with stream_of(lab, members_become(lab, request, 4)) as stream:
        for _ in range(2):
            viewer = iperf.watch("10.0.0.3", request["group"], version)
            wait_for_a_lossless_interval(viewer)
            members_become(lab, request, 3, 4)
            assert packets_to(lab, request, 3) == 20
            viewer.kill()
            members_become(lab, request, 4)
            assert packets_to(lab, request, 3) == 0
    assert_all_exact(stream.receptions())


def test_a_source_filter_picks_one_of_two_senders(lab, iperf):
    wanted = multicast(lab, 1, [], igmp=True)
    unwanted = multicast(lab, 2, [], igmp=True, group=wanted["group"])
    iperf.send(SENDER, wanted["group"])
    choosy = iperf.watch("10.0.0.3", wanted["group"], source=SENDER)
    iperf.watch("10.0.0.5", wanted["group"])
    wait_for_a_lossless_interval(choosy)
    members_become(lab, wanted, 3, 5)
    members_become(lab, unwanted, 5)
    assert [packets_to(lab, unwanted, number) for number in (3, 5)] == [0, 20]


@pytest.mark.parametrize(("version", "first"), [(2, "sender"), (3, "viewer")])
def test_a_configured_range_needs_no_rest_call(lab, iperf, version, first):
    group = f"239.200.0.{version}"
    if first == "sender":
        iperf.send(SENDER, group)
        wait_until(lambda: list(lab.client.requests(group=group)), "a request for the sender")
    viewer = iperf.watch("10.0.0.3", group, version)
    if first == "viewer":
        wait_until(lambda: group in lab.run("10.0.0.3", "ip", "maddress"), "the viewer to join")
        iperf.send(SENDER, group)
    wait_for_a_lossless_interval(viewer)
    (request,) = lab.client.requests(group=group)
    assert_delivers(lab, members_become(lab, request, 3))


def test_igmp_is_opt_in(lab, iperf):
    closed = multicast(lab, 1, [2])
    witness = multicast(lab, 5, [], igmp=True, group=closed["group"])
    iperf.watch("10.0.0.3", closed["group"])
    members_become(lab, witness, 3)
    assert lab.client.request(closed["id"])["terminals"] == hosts(2)
    assert packets_to(lab, closed, 3) == 0


def test_the_querier_finds_a_member_whose_report_was_missed(lab, iperf):
    request = multicast(lab, 1, [], igmp=True)
    lab.controller.kill(signal.SIGKILL)
    # One unsolicited report, which no one hears.
    lab.run("10.0.0.2", "sh", "-c", "echo 1 > /proc/sys/net/ipv4/igmp_qrv")
    iperf.watch("10.0.0.2", request["group"])
    wait_until(lambda: request["group"] in lab.run("10.0.0.2", "ip", "maddress"), "the join")
    lab.controller.start()
    lab.wait_until_ready()
    assert_delivers(lab, members_become(lab, request, 2))
