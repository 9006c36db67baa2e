"""Three controllers are upgraded in turn, while a browser and Prometheus look on."""

import signal

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright

from cvsap_ryu.lab import Lab
from tests.e2e.support import assert_all_exact, assert_delivers, multicast, require_lab, stream_of
from tests.page.browser import Tab, chromium_in


@pytest.fixture(scope="module")
def lab():
    require_lab("etcd", "chromium")
    with Lab("line:3", standbys=2) as running:
        yield running


def leader_metric(controller):
    metrics = httpx.get(f"{controller.url}/metrics", trust_env=False).text
    return float(metrics.partition("\ncvsap_leader ")[2].split()[0])


def test_a_standby_sends_the_browser_to_the_page_that_names_the_leader(lab):
    leader = lab.leader()
    standby = next(each for each in lab.controllers if each is not leader)
    with sync_playwright() as playwright, chromium_in(lab, playwright) as browser:
        tab = Tab(browser)
        tab.open(url=f"{standby.url}/cvsap/")
        expect(tab("#census")).to_contain_text(f"led by {leader.url}", timeout=30_000)
        assert (tab.page.url, tab.faults) == (f"{leader.url}/cvsap/", [])


def test_the_lead_passes_from_one_to_the_next_down_to_the_last(lab):
    made = [multicast(lab, 1, [2, 3])]
    with stream_of(lab, made[0]) as stream:
        for left in (2, 1):
            lab.leader().kill(signal.SIGTERM)
            made.append(multicast(lab, 3, [1]))
            running = [each for each in lab.controllers if each.running]
            assert sorted(map(leader_metric, running)) == [0] * (left - 1) + [1]
    assert_all_exact(stream.receptions())
    for request in made:
        assert_delivers(lab, lab.client.wait(request["id"]))
    assert not any("Traceback" in each.log() for each in lab.controllers)
