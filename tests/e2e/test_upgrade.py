"""The first release's controller is killed under traffic, and today's takes its place."""

import shutil
import subprocess
from pathlib import Path

import pytest

import cvsap_ryu
from benchmarks.agent_rig import unpack_first_release
from tests.e2e.support import assert_all_exact, assert_delivers, hosts, multicast, stream_of
from tests.e2e.test_aggregation import aggregate, pin_root, tally_of


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": "grid:3x3"}


@pytest.fixture
def first_release(tmp_path):
    if not unpack_first_release(tmp_path):
        pytest.skip("the git history is not here")
    native = tmp_path / "cvsap_ryu/solver/native"
    sources = sorted(path.name for path in native.glob("*.cpp"))
    flags = ["-std=c++17", "-shared", "-fPIC", "-o", "libkernels.so"]
    subprocess.run(["g++", *flags, *sources], cwd=native, check=True)
    (tmp_path / "cvsap_ryu/_bundled").symlink_to(Path(cvsap_ryu.__file__).with_name("_bundled"))
    return tmp_path


def test_an_upgrade_loses_no_packet_and_no_request_and_keeps_the_agents(lab, first_release):
    lab.controller.kill()
    shutil.rmtree(lab.sandbox.file("state"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(lab.sandbox.environment, "PYTHONPATH", str(first_release))
        patch.setitem(lab.sandbox.environment, "PYTHONSAFEPATH", "1")
        lab.controller.start()
        lab.wait_until_ready()
        assert "role" not in lab.client.health()
        tree = multicast(lab, 1, [3, 7, 9], protect=True, meter=True, rate_mbps=20)
        sums = aggregate(lab, "statsd")
        pin_root(lab)
    with stream_of(lab, tree) as stream, tally_of(lab, sums) as tally:
        stream.wait_for_delivery()
        tally.wait_for_delivery(5)
        lab.controller.kill()
        lab.controller.start()
        lab.wait_until_ready()
        assert lab.client.health()["role"] == "leader"
        for before in (tree, sums):
            after = lab.client.wait(before["id"])
            assert (after["solution"]["paths"], after["repairs"]) == (
                before["solution"]["paths"],
                0,
            )
        for id in (tree["id"], sums["id"]):
            lab.client.join(id, hosts(2 if id == tree["id"] else 4)[0])
        joined = lab.client.wait(tree["id"])
        assert lab.client.wait(sums["id"])["solution"]["active_sites"]
        tally.wait_for_delivery(25)
    assert_all_exact(stream.receptions())
    assert tally.totals == tally.sent
    stream.close()
    assert_delivers(lab, joined)
