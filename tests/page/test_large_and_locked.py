"""A hundred switches without coordinates, behind a token."""

import itertools
import math
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from cvsap_ryu.lab import load_layout, wait_until
from tests.e2e.support import multicast
from tests.page.browser import URL

TOKEN = "correct-horse-battery-staple"
TREE_ROLES = ("source", "site", "transit")
LAYOUT = replace(load_layout("grid:10x10"), hosts=(45, 1, 10, 27, 73, 91, 100))


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": LAYOUT, "network_file": "version: 1", "settings": {"token": TOKEN}}


def log_in(tab, token):
    expect(tab("#token")).to_be_focused()
    tab.page.keyboard.type(token)
    tab.page.keyboard.press("Enter")


def overlap(one, other):
    across = abs(one["x"] - other["x"]) < (one["width"] + other["width"]) / 2
    return across and abs(one["y"] - other["y"]) < (one["size"] + other["size"]) / 2


def test_a_hundred_switches_are_readable(lab, tab):
    lab.wait_until_ready()
    request = multicast(lab, 1, range(2, 8), time_limit=0.2)
    tab.page.goto(f"{URL}#{request['id']}")
    log_in(tab, TOKEN)
    wait_until(tab.labels, "the labels")
    nodes, labels, frame = tab.nodes(), tab.labels(), tab("#map").bounding_box()
    points = tab.on_screen(*nodes)
    assert len(points) == 107
    for x, y in points:
        assert 0 < x - frame["x"] < frame["width"]
        assert 0 < y - frame["y"] < frame["height"]
    assert min(itertools.starmap(math.dist, itertools.combinations(points, 2))) > 18
    texts = {label["text"] for label in labels}
    assert texts >= set(LAYOUT.addresses)
    # Which few names give way depends on the tree, and that on the solver's time.
    assert len(texts & {f"s{number}" for number in range(1, 101)}) >= 95
    crossed = {f"s{int(id, 16)}" for id in nodes if nodes[id]["role"] in TREE_ROLES}
    assert {label["text"] for label in labels[: len(crossed)]} == crossed != set()
    assert min(label["size"] for label in labels) >= 10
    assert not any(itertools.starmap(overlap, itertools.combinations(labels, 2)))

    tab.button("Zoom in").press("Enter")
    assert math.dist(*tab.on_screen(*nodes)[:2]) > 1.3 * math.dist(*points[:2])
    tab.button("Fit").focus()
    tab.page.keyboard.press("Tab")
    before = tab.on_screen(*nodes)[0][0]
    tab.page.keyboard.down("ArrowLeft")
    wait_until(lambda: tab.on_screen(*nodes)[0][0] > before, "the arrow key to move the map")
    tab.page.keyboard.up("ArrowLeft")
    tab.button("Fit").press("Enter")
    assert tab.on_screen(*nodes) == points


def test_the_token_is_asked_for_and_an_absent_controller_is_reported(lab, tab):
    tab.page.goto(URL)
    expect(tab("#login")).to_contain_text("needs its token")
    log_in(tab, "wrong €")
    expect(tab("#login")).to_contain_text("refused")
    assert not tab.nodes()
    log_in(tab, TOKEN)
    expect(tab("#connection")).to_have_text("Live")
    expect(tab("#login")).to_be_hidden()
    assert not any(TOKEN in url for url in tab.urls)

    lab.controller.kill()
    try:
        expect(tab("#trouble")).to_contain_text("The controller does not answer")
        wait_until(tab.nodes, "the last known map")
    finally:
        lab.controller.start()
    expect(tab("#connection")).to_have_text("Live")
    expect(tab("#trouble")).to_be_hidden()
