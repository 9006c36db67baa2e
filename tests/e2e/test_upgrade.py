"""A controller of each earlier release is replaced by today's, under traffic."""

import shutil
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import cvsap_ryu
from benchmarks.agent_rig import FIRST_RELEASE, unpack_release
from cvsap_ryu.client import Client
from cvsap_ryu.lab import Lab, wait_until
from tests.e2e.support import (
    assert_all_exact,
    assert_delivers,
    flows_by_age,
    hosts,
    multicast,
    multicast_body,
    require_lab,
    stream_of,
)
from tests.e2e.test_aggregation import AGENTS, aggregate, forget_arp_entries, tally_of

SECOND_RELEASE = "454a9aa"
KEPT_FIELDS = ("id", "root", "terminals", "state", "repairs", "links", "entries")


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": "grid:3x3"}


@pytest.fixture(scope="module")
def releases(pytestconfig):
    """Each one's folder. Its C++ is compiled without optimisation, and kept in pytest's cache."""
    folders = {c: pytestconfig.cache.mkdir(c) for c in (FIRST_RELEASE, SECOND_RELEASE)}
    unbuilt = [c for c, folder in folders.items() if not (folder / "cvsap_ryu/_bundled").exists()]
    if not all(unpack_release(commit, folders[commit]) for commit in unbuilt):
        pytest.skip("the git history is not here")
    natives = [each for commit in unbuilt for each in folders[commit].glob("cvsap_ryu/*/native")]
    with ThreadPoolExecutor() as pool:
        list(pool.map(compile_library, natives))
    for commit in unbuilt:
        bundled = folders[commit] / "cvsap_ryu/_bundled"
        bundled.unlink(missing_ok=True)
        bundled.symlink_to(Path(cvsap_ryu.__file__).with_name("_bundled"))
    return folders


def compile_library(native):
    name = "libagent.so" if native.parent.name == "agent" else "libkernels.so"
    flags = ["-std=c++17", "-shared", "-fPIC", "-o", name]
    subprocess.run(["g++", *flags, *sorted(native.glob("*.cpp"))], cwd=native, check=True)


@contextmanager
def starting_from(lab, folder):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(lab.sandbox.environment, "PYTHONPATH", str(folder))
        patch.setitem(lab.sandbox.environment, "PYTHONSAFEPATH", "1")
        yield


def at_rest(lab):
    def listing():
        requests = list(lab.client.requests())
        is_calm = all(each["state"] == "active" and not each["improving"] for each in requests)
        return requests if is_calm else None

    return wait_until(listing, "every request to be active and at rest")


def essentials(request):
    solution = request["solution"]
    tree = solution["cost"], sorted(solution["paths"]), sorted(solution["active_sites"])
    kept = {name: request[name] for name in KEPT_FIELDS}
    return kept | {"links": sorted(map(str, request["links"])), "tree": tree}


@contextmanager
def losing_nothing(lab, has_pairs):
    """The old release makes requests of each kind. The block replaces it, while they flow."""
    assert "store_error" not in lab.client.health(), "this is not an old release"
    protected = multicast(lab, 1, [3, 7, 9], protect=True, meter=True, rate_mbps=20)
    changed = multicast(lab, 2, [4, 9])
    lab.client.join(changed["id"], hosts(7)[0])
    sums = aggregate(lab, "statsd")
    if has_pairs:
        pair = lab.client.create_batch([multicast_body(2, [8]), multicast_body(4, [8])], "links")
        lab.client.wait_batch(pair["id"])
    before = at_rest(lab)
    # The old rules need the controller for ARP. A new entry lasts for 20 s at the least.
    forget_arp_entries(lab)
    with ExitStack() as running:
        trees = [each for each in before if each["mode"] == "multicast"]
        streams = [running.enter_context(stream_of(lab, each, rate=100)) for each in trees]
        tally = running.enter_context(tally_of(lab, sums))
        for stream in streams:
            stream.wait_for_delivery()
        tally.wait_for_delivery(5)
        began = time.monotonic()
        yield
        assert "store_error" in lab.client.health()
        assert list(map(essentials, at_rest(lab))) == list(map(essentials, before))
        elapsed, flows = time.monotonic() - began, flows_by_age(lab)
        assert flows
        assert [flow for age, flow in flows if age < elapsed] == []
        if has_pairs:
            assert [each["shared"] for each in lab.client.batch(pair["id"])["requests"]] == [[], []]

        for request, newcomer in ((protected, 2), (changed, 6), (sums, 4)):
            lab.client.join(request["id"], hosts(newcomer)[0])
        after = at_rest(lab)
        tally.wait_for_delivery(25)
    assert tally.totals == tally.sent
    for stream in streams:
        assert_all_exact(stream.receptions())
        stream.close()
    tally.close()
    for request in after[:2]:
        assert_delivers(lab, request)


@pytest.mark.parametrize("commit", [FIRST_RELEASE, SECOND_RELEASE])
def test_a_lone_controller_is_replaced_and_its_agents_stay(releases, lab, commit):
    lab.controller.kill()
    shutil.rmtree(lab.sandbox.file("state"))
    with starting_from(lab, releases[commit]):
        lab.controller.start()
        lab.wait_until_ready()
        lab.start_agents(hosts(*AGENTS))
    with losing_nothing(lab, has_pairs=commit != FIRST_RELEASE):
        lab.controller.kill()
        lab.controller.start()
        lab.wait_until_ready()
    for agent in hosts(*AGENTS):
        lab.kill_agent(agent)


def test_controllers_on_etcd_are_replaced_in_turn(releases):
    require_lab("etcd")
    with Lab("grid:3x3", standbys=1) as lab:
        for controller in (*lab.controllers, *lab.etcd):
            controller.kill()
        lab.sandbox.run("rm", "-r", lab.etcd[0].data_dir)
        lab.etcd[0].start()
        with starting_from(lab, releases[SECOND_RELEASE]):
            for controller in lab.controllers:
                controller.start()
            lab.wait_until_ready()
            lab.start_agents(hosts(*AGENTS))
        old = lab.leader()
        new = next(each for each in lab.controllers if each is not old)
        with losing_nothing(lab, has_pairs=True):
            new.kill(signal.SIGTERM)
            new.start()
            lab.wait_until_ready()
            old.kill(signal.SIGTERM)
            assert lab.leader() is new
            with starting_from(lab, releases[SECOND_RELEASE]):
                old.start()

        # The joins were stored in version 3, so the old release may no longer lead.
        with Client(old.url) as client:
            old.wait_until_listening()
            wait_until(lambda: "version 3" in (client.health()["etcd_error"] or ""), "its refusal")
        before, logged = at_rest(lab), len(old.log())
        new.kill(signal.SIGTERM)
        new.start()
        assert lab.leader() is new
        assert "leading" not in old.log()[logged:]
        assert [each["terminals"] for each in lab.client.requests()] == [
            each["terminals"] for each in before
        ]
        assert not any("Traceback" in each.log() for each in lab.controllers)
