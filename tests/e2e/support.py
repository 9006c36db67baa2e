"""What the tests on a real emulated network share."""

import itertools
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from cvsap_ryu.lab import host_address, link_use, missing_prerequisites, switch_id, wait_until
from cvsap_ryu.rules.entries import PORT_METER_IDS

REPOSITORY = Path(__file__).resolve().parents[2]
CVSAP = [sys.executable, "-m", "cvsap_ryu"]
PACKETS = 40

_groups = (f"239.1.{number // 250}.{number % 250 + 1}" for number in itertools.count())


def require_lab(*programs):
    """Skip where no lab can run. A CI machine must be able to, so there it is a failure."""
    absent = [program for program in programs if not shutil.which(program)]
    if reason := missing_prerequisites() or (absent and f"these tests need {', '.join(absent)}"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def hosts(*numbers):
    return [host_address(number) for number in numbers]


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def multicast_body(root, terminals, **fields):
    body = {"mode": "multicast", "root": host_address(root), "terminals": hosts(*terminals)}
    return {**body, "group": next(_groups), **fields}


def install(lab, body):
    return lab.client.wait(lab.client.create(body)["id"])


def multicast(lab, root, terminals, **fields):
    return install(lab, multicast_body(root, terminals, **fields))


def stream_of(lab, request, **options):
    return lab.stream(request["root"], request["group"], request["terminals"], **options)


def times(use, packets):
    return Counter({pair: copies * packets for pair, copies in use.items()})


def assert_all_exact(receptions):
    assert receptions
    assert {host: got for host, got in receptions.items() if not got.exact} == {}


def assert_delivers(lab, request, **options):
    """Every terminal gets each packet once, and every link carries what the solution paid for."""
    stream = stream_of(lab, request, **options)
    with lab.count_packets(stream.marker) as counter:
        receptions = stream.send(PACKETS)
    stream.close()
    assert_all_exact(receptions)
    use = link_use(request["solution"])
    switch_of = {host["ip"]: host["switch"] for host in lab.client.topology()["hosts"]}
    use[request["root"], switch_of[request["root"]]] = 1
    assert counter.between == times(use, PACKETS)
    return counter


def uses_link(request, a, b):
    use = link_use(request["solution"])
    return (switch_id(a), switch_id(b)) in use or (switch_id(b), switch_id(a)) in use


def unread_frames(lab):
    """Those that the kernel dropped at the sockets of the userspace datapath."""
    sockets = lab.sandbox.run("ss", "--packet", "--all", "--memory")
    return sum(map(int, re.findall(r",d(\d+)\)", sockets)))


def switch_numbers(lab):
    return range(1, len(lab.layout.switches) + 1)


def meters_but_port_limits(lab, switch):
    return [each for each in lab.fabric.meters(switch) if _number(each) not in PORT_METER_IDS]


def tree_entries(lab, switch):
    """The flows, groups and meters that belong to requests."""
    flows = [flow for flow in lab.fabric.flows(switch) if _is_of_a_request(flow)]
    groups = [group for group in lab.fabric.groups(switch) if _number(group) >> 28 == 0xC]
    meters = [meter for meter in lab.fabric.meters(switch) if _number(meter) >= 0x8000]
    return flows + groups + meters


def all_tree_entries(lab):
    entries = {switch: tree_entries(lab, switch) for switch in switch_numbers(lab)}
    return {switch: held for switch, held in entries.items() if held}


def flows_by_age(lab):
    """Those of requests, with their age in seconds. A flow that is written again starts from 0."""
    flows = [f for switch in switch_numbers(lab) for f in lab.fabric.flows(switch, counters=True)]
    ours = (flow for flow in flows if _is_of_a_request(flow))
    return sorted((float(f.partition("duration=")[2].partition("s")[0]), f) for f in ours)


def wait_for_entries(lab, expected):
    wait_until(lambda: all_tree_entries(lab) == expected, "the switches to hold just these rules")


def _number(entry):
    return int(entry.replace(",", " ").split()[0].partition("=")[2], 0)


def _is_of_a_request(flow):
    return (
        flow.startswith("cookie=") and _number(flow) >> 48 == 0xC5A9 and _number(flow) % 2**48 > 1
    )
