"""Priorities, delays, pairs and drains on the page. Essen hangs on one link.

Düren ── Celle ── Essen
  │        │
Aachen ── Bad-Ems
"""

import re

import pytest
from playwright.sync_api import expect

from cvsap_ryu.lab import Layout, Link, Switch, switch_id
from tests.e2e.support import multicast, multicast_body, stream_of

PLACES = {"Aachen": (0, 0), "Bad-Ems": (2, 0), "Celle": (2, 2), "Düren": (0, 2), "Essen": (4, 2)}
LAYOUT = Layout(
    "five",
    tuple(Switch(*place) for place in PLACES.items()),
    (Link(1, 2), Link(2, 3), Link(3, 4), Link(4, 1), Link(3, 5)),
    hosts=(1, 2, 3, 4, 5),
)


@pytest.fixture(scope="module")
def lab_options():
    defaults = {"link_capacity_mbps": 10, "link_delay_ms": 2}
    return {"layout": LAYOUT, "network_file": LAYOUT.network_file(defaults=defaults)}


def type_in(tab, **fields):
    for name, text in fields.items():
        tab(f"#editor [name={name}]").fill(text)


def test_a_preview_tells_who_would_move_or_be_displaced(lab, tab):
    film = multicast(lab, 1, [2], rate_mbps=8)
    tab.open()
    tab.button("New request").click()
    tab("#editor summary").click()
    type_in(tab, root="Aachen", terminals="Bad-Ems", group="239.9.9.9", rate_mbps="8")
    type_in(tab, max_delay_ms="3", avoid="Celle, Atlantis")
    tab.button("Preview").click()
    expect(tab("#editor-error")).to_contain_text("Atlantis is no switch")
    type_in(tab, avoid="essen, Bad-Ems - Celle")
    tab.button("Preview").click()
    expect(tab("#moves")).to_have_text(f"{film['id']} to cost 3")
    expect(tab.figure("Delay")).to_have_text("2 ms")

    multicast(lab, 1, [4], rate_mbps=8, priority=9)
    type_in(tab, priority="5")
    tab.button("Preview").click()
    expect(tab("#displaces")).to_have_text(f"{film['id']} loses 10.0.0.2")
    tab.button("Create").click()
    expect(tab("#terms")).to_have_text("Priority 5 · At most 3 ms · Avoids Essen, Bad-Ems – Celle")  # noqa: RUF001
    tab("#requests a", has_text="displaced").click()
    expect(tab("#terms")).to_contain_text("Displaced by request")
    tab("#terms a").click()
    expect(tab("#summary h2")).to_have_text("Multicast to 239.9.9.9")


def test_a_pair_shows_both_trees_and_what_they_share(lab, tab):
    tab.open()
    tab.button("New request").click()
    type_in(tab, root="Aachen", terminals="Essen")
    tab("[name=pair]").check()
    expect(tab.button("Preview")).to_be_disabled()
    tab.button("Create").click()
    expect(tab("#batch .badge")).to_have_text(["active", "active"])
    expect(tab("#shared li")).to_contain_text(["Essen"])
    expect(tab("#shared li")).to_contain_text(["no other way"])
    expect(tab("#partner-legend")).to_be_visible()
    # A link's own line is hidden where a tree's lane lies on it.
    cables = [edge for edge in tab.edges().values() if "smooth" in edge]
    assert [edge["color"]["opacity"] for edge in cables] == [0] * 5

    lab.fabric.cut_link(1, 2)
    try:
        expect(tab("#shared li", has_text="Düren")).to_have_count(2)
    finally:
        lab.fabric.restore_link(1, 2)
        lab.wait_until_ready()
    expect(tab("#shared li")).to_have_count(1)
    tab("#batch a").click()
    expect(tab("#summary h2")).to_have_text("Multicast to 239.1.1.2")


def test_drains_say_whether_they_are_empty(lab, tab):
    request = multicast(lab, 1, [5])
    tab.open()
    lab.drain(2)
    lab.drain(3, 5)
    expect(tab("#drain-count")).to_have_text("2 drained, 1 empty")
    expect(tab("#drain-rows .badge")).to_have_text(["empty", "in use"])
    expect(tab("#drain-rows li").last).to_contain_text(f"No other way for: request {request['id']}")
    tab.wait_for_role(switch_id(2), "drained")
    lab.undrain(2)
    lab.undrain(3, 5)
    expect(tab("#drains")).to_be_hidden()
    tab.wait_for_role(switch_id(2), "switch")


def test_draining_and_restoring(lab, tab):
    tab.open()
    field = tab("#drain-part")
    field.fill("Atlantis")
    field.press("Enter")
    expect(tab("#drain-error")).to_contain_text("drain: Atlantis is no switch")
    field.fill("duren, Celle - Bad-Ems")
    field.press("Enter")
    expect(tab("#drain-rows .who")).to_have_text(["Switch Düren", re.compile("Bad-Ems . Celle")])
    for left in (1, 0):
        tab("#drain-rows button").last.press("Enter")
        expect(tab("#drain-rows li")).to_have_count(left)
        expect(field).to_be_focused()
    assert lab.client.topology()["drains"] == []


def test_the_overview_counts_and_the_list_is_searched(lab, tab):
    multicast(lab, 1, [2], rate_mbps=9, name="Studio Camera")
    multicast(lab, 3, [5], rate_mbps=2)
    lab.client.create(multicast_body(1, [2], rate_mbps=50, name="Too big"))
    tab.open()
    counts = ["2 active", "0 degraded", "1 failed", "0 solving", "0 installing"]
    expect(tab("#states button")).to_have_text(counts)
    expect(tab("#fullest td:last-child")).to_have_text(["90%", "20%"])
    tab("#list-search").fill("DIO cam")
    expect(tab("#requests b")).to_have_text(["Studio Camera"])
    tab.button("1 failed").click()
    expect(tab("#requests b")).to_have_text(["Too big"])
    tab("#attention a", has_text="Too big").press("Enter")
    expect(tab("#title")).to_be_focused()
    tab.button("Close").press("Enter")
    expect(tab("#requests a")).to_be_focused()


def test_editing_sends_what_was_edited_and_escape_closes_forms(lab, tab):
    request = multicast(lab, 1, [2], priority=3)
    tab.open(request)
    keys, rate = tab.page.keyboard, tab("#change [name=rate_mbps]")
    tab.button("Edit").press("Enter")
    keys.type("News")
    rate.fill("1.5G")
    keys.press("Enter")
    expect(tab("#change-error")).to_contain_text("Mbit/s")
    rate.fill("4")
    tab("#change [name=priority]").fill("")
    keys.press("Enter")
    expect(tab("#title")).to_have_text("News")
    expect(tab.button("Edit")).to_be_focused()
    changed = lab.client.request(request["id"])
    assert (changed["rate_mbps"], changed["priority"], changed["stated"]) == (4, 0, ["rate_mbps"])

    for opener, form in (("Edit", "#change"), ("New request", "#editor")):
        tab.button(opener).press("Enter")
        expect(tab(form)).to_be_visible()
        keys.press("Escape")
        expect(tab(form)).to_be_hidden()
        expect(tab.button(opener)).to_be_focused()


def test_a_streams_rate_and_loss_are_shown_and_plotted(lab, tab):
    request = multicast(lab, 3, [5])
    lab.fabric.drop_frames(3, 5, 0.5)
    with stream_of(lab, request, rate=100):
        tab.open(request)
        expect(tab("#members")).to_contain_text("% lost", timeout=30_000)
        expect(tab.figure("Measured rate")).to_contain_text("Mbit/s")
        expect(tab("#measured path.rate")).to_have_attribute("d", re.compile("L"), timeout=10_000)
        expect(tab("#measured path.loss")).to_be_attached()
    lab.fabric.restore_link(3, 5)
