"""The page on six switches. 1 and 2 share two links, 5 hangs on one, and 6 has no coordinates.

4 ─────── 3 ── 5
│         │
1 ═══════ 2 ── 6
"""

import math
import socket
from contextlib import closing, suppress
from itertools import islice
from urllib.parse import parse_qs, urlsplit

import pytest
from playwright.sync_api import expect

from cvsap_ryu.api.events import MAX_LISTENERS
from cvsap_ryu.client import RefusedError
from cvsap_ryu.lab import Layout, Link, Switch, ipv6_address, switch_id, wait_until
from cvsap_ryu.lab.controller import API_PORT
from tests.e2e.support import multicast, multicast_body, stream_of

MARKUP = "<img src=x><b>&amp;"
LAYOUT = Layout(
    "six",
    (
        Switch("Aachen", (0, 0)),
        Switch(MARKUP, (2, 0)),
        Switch("Celle", (2, 2)),
        Switch("Düren", (0, 2)),
        Switch("Essen", (3, 2)),
        Switch(),
    ),
    (Link(1, 2), Link(1, 2), Link(2, 3), Link(1, 4, 2), Link(4, 3, 2), Link(3, 5), Link(2, 6)),
    hosts=(1, 2, 3, 4, 5, 6, 6),
)
NETWORK_FILE = LAYOUT.network_file(defaults={"link_capacity_mbps": 100, "site_cost": 0.5})
H1, H2, H3, H4, H5, H6, SILENT = LAYOUT.addresses
S1, S2, S3, S4, S5, S6 = map(switch_id, range(1, 7))
RED, FORMER_ROUTE = "rgb(200, 30, 30)", "rgb(163, 174, 192)"
LOAD, DARK_LOAD = "rgb(47, 126, 216)", "rgb(88, 166, 255)"


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": LAYOUT, "network_file": NETWORK_FILE, "announce": False}


@pytest.fixture(autouse=True)
def _all_but_one_host_have_spoken(lab):
    lab.announce(LAYOUT.addresses[:-1])


@pytest.fixture
def cut(lab):
    links = []

    def cut_link(*ends):
        links.append(ends)
        lab.fabric.cut_link(*ends)

    yield cut_link
    for ends in links:
        lab.fabric.restore_link(*ends)
    lab.wait_until_ready()


def rows(tab, table):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.innerText.trim()))"
    return tab(f"{table} tbody tr").evaluate_all(script)


def links_between(tab, one, other):
    return [edge for edge in tab.edges().values() if {edge["from"], edge["to"]} == {one, other}]


def only_request(lab):
    (request,) = lab.client.requests()
    return request


def test_the_map_follows_coordinates_and_keeps_its_places(tab):
    tab.open()
    assert tab("#connection").inner_text() == "Live"
    places = tab.places()
    assert places.keys() >= {S1, S2, S3, S4, S5, S6, H1, H2, H3, H4, H5, H6}
    (x1, y1), (x2, y2), (x3, y3), (x5, _) = (places[each] for each in (S1, S2, S3, S5))
    assert (y1, x2) == (y2, x3)
    assert y3 < y2, "north is up"
    assert x2 - x1 == pytest.approx(2 * (x5 - x3))
    assert min(math.dist(places[S6], places[each]) for each in (S1, S2, S3, S4, S5)) > 50
    assert {edge["smooth"]["type"] for edge in links_between(tab, S1, S2)} == {
        "curvedCW",
        "curvedCCW",
    }
    tab.page.reload()
    wait_until(lambda: tab.places() == places, "the same places after a reload")


def test_a_tree_with_its_figures_paths_and_packets(lab, tab):
    request = multicast(lab, 1, [3, 5, 6], rate_mbps=10, root_capacity=1, protect=True)
    stream_of(lab, request).send(25)
    tab.open(request)
    expect(tab("#summary .badge").first).to_have_text("active")
    figures = {"Cost": "5", "Lower bound": "5", "Gap": "0%", "Packets in": "25", "Delivered": "75"}
    for name, value in figures.items():
        expect(tab.figure(name)).to_have_text(value)
    expect(tab("#members li", has_text=H5)).to_contain_text("25 packets")
    roles = {id: node["role"] for id, node in tab.nodes().items()}
    assert [roles[each] for each in (H1, H3, H4, S2, S3, S4)] == (
        ["root", "terminal", "host", "site", "site", "switch"]
    )
    expect(tab("#sites .who")).to_have_count(2)
    expect(tab("#links h3")).to_have_text("4 links, 2 unprotected")
    assert ["Celle → Essen unprotected", "1", "10", "10%"] in rows(tab, "#links")

    swatches = tab(".path .swatch").evaluate_all(
        "all => all.map(each => getComputedStyle(each).backgroundColor)"
    )
    assert len(set(swatches)) == len(request["solution"]["paths"]) == 5
    assert all(tab.pixels(colour) for colour in swatches)
    tab(".path").nth(2).focus()
    wait_until(
        lambda: [bool(tab.pixels(colour)) for colour in swatches] == [0, 0, 1, 0, 0],
        "one path alone in full colour",
    )
    tab.click(H6)
    expect(tab(".route")).to_have_text(f"{MARKUP} → s6 → {H6}")


def test_copies_are_counted_on_each_of_two_parallel_links(lab, tab):
    tab.open(multicast(lab, 1, [2, 3, 6], rate_mbps=40, sites=[]))
    parallel = [row for row in rows(tab, "#links") if row[0].startswith("Aachen")]
    assert sorted(row[1:] for row in parallel) == [["1", "40", "40%"], ["2", "80", "80%"]]
    assert {row[0][-6:] for row in parallel} == {"port 2", "port 3"}
    tab.wait_for_label("2\N{MULTIPLICATION SIGN} 80%")


def test_names_stay_text(lab, tab):
    tab.open(multicast(lab, 1, [2, 3]))
    tab.wait_for_label(MARKUP)
    expect(tab("#members li", has_text=H2)).to_contain_text(MARKUP)
    expect(tab.point_at(S2)).to_contain_text(f"{MARKUP}Switch {S2}")
    expect(tab.point_at(S2, S3)).to_contain_text(f"This tree: 1 copy from {MARKUP}")
    expect(tab.point_at(H2)).to_contain_text(f"on {MARKUP}, port 1")
    expect(tab(".vis-tooltip")).to_be_in_viewport(ratio=1)
    tab.button("New request").click()
    expect(tab(".vis-tooltip")).to_be_hidden()
    tab.click(H1, H2)
    tab.page.get_by_label("Aggregation").check()
    tab("[name=function]").fill(MARKUP)
    tab.button("Create").click()
    expect(tab("#editor-error")).to_contain_text(f"function: '{MARKUP}' is none of")
    expect(tab("img[src=x]")).to_have_count(0)


def test_preview_create_change_and_delete_by_clicking(lab, tab):
    tab.open()
    tab.button("New request").click()
    tab.click(H1, H3, H4, H5, H4)
    expect(tab("[name=terminals]")).to_have_value(f"{H3}, {H5}")
    tab("#editor [name=root_capacity]").fill("1")
    tab("#editor [name=rate_mbps]").fill("5")
    tab.button("Preview").click()
    expect(tab.figure("Cost")).to_have_text("3.5")
    assert rows(tab, "#plan")[:2] == [
        ["optimal", "3.5", "0%", "yes"],
        ["unicast", "5", "+43%", "no"],
    ]
    assert ["Celle → Essen", "1", "5", "5%"] in rows(tab, "#links")
    assert list(lab.client.requests()) == []
    tab.click(H6)
    expect(tab("#plan")).to_be_empty()

    tab.button("Create").dblclick()
    expect(tab("#summary .badge").first).to_have_text("active")
    made = only_request(lab)
    assert (made["root"], made["terminals"], made["rate_mbps"]) == (H1, [H3, H5, H6], 5)

    tab.button("Pick on map").click()
    tab.click(H4, H3)
    tab.button(f"Remove {H5}").click()
    expect(tab("#members .who")).to_have_text([f"{H1} Aachen", f"{H6} s6", f"{H4} Düren"])
    assert only_request(lab)["terminals"] == [H6, H4]

    tab.button("Delete").click()
    tab.button("Keep").click()
    assert only_request(lab)
    tab.button("Delete").click()
    tab.button("Delete request").click()
    expect(tab("#requests")).to_have_text("No requests yet.")
    assert list(lab.client.requests()) == []


def test_a_silent_host_is_named_with_the_keyboard_alone(lab, tab):
    tab.open()
    before, keys = tab.places(), tab.page.keyboard
    assert SILENT not in before
    for key in ("Tab", "Enter"):
        keys.press(key)
    keys.type(H1)
    keys.press("Tab")
    keys.type(f" {H3};{SILENT} ")
    for key in ("Tab", "Enter"):
        keys.press(key)
    expect(tab("#plan")).to_contain_text("Proven optimal")
    tab.wait_for_role(SILENT, "terminal")
    moved = {id for id, place in before.items() if tab.places()[id] != place}
    assert moved <= {H6}, "only the new host's neighbour makes room"
    tab.button("Create").press("Enter")

    address = tab.page.get_by_label("Address to add")
    for wrong, complaint in (("..", "neither an address"), ("10.0.0", "ip: "), (H1, "is the root")):
        address.fill(wrong)
        address.press("Enter")
        expect(tab("#request-error")).to_contain_text(complaint)
    address.fill(H4)
    address.press("Enter")
    remove = tab.button(f"Remove {H4}")
    remove.focus()
    lab.client.leave(only_request(lab)["id"], H3)
    expect(tab.button(f"Remove {H3}")).to_have_count(0)
    expect(remove).to_be_focused()
    assert only_request(lab)["terminals"] == [SILENT, H4]


def test_aggregation_through_a_clicked_agent(lab, tab):
    lab.start_agents([H2])
    tab.open()
    tab.wait_for_role(H2, "agent")
    tab.button("New request").click()
    tab.page.get_by_label("Aggregation").check()
    tab.click(H1, H3, H5, H6)
    tab("#editor [name=root_capacity]").fill("1")
    tab.button("Preview").click()
    expect(tab("#plan")).to_contain_text("Proven infeasible")
    tab("[name=agents]").focus()
    tab.click(H2)
    tab.button("Create").click()
    expect(tab("#summary h2")).to_have_text("Aggregation: statsd, port 8125")
    expect(tab("#sites li")).to_have_text(f"{H2} {MARKUP}3 in, 1 out")
    tab.wait_for_role(H2, "site")
    with lab.socket(H3) as client:
        client.sendto(b"_sc|db|0", (H1, 8125))
    expect(tab("#agents td")).to_have_text(["1", "1", "0", "1", "0"])
    lab.kill_agent(H2)


def test_a_repair_is_shown_and_the_lost_link_stays(lab, tab, cut):
    tab.page.clock.install()
    tab.open(multicast(lab, 1, [3, 5], name=MARKUP))
    places = tab.places()
    assert not tab.pixels(RED)
    cut(2, 3)
    expect(tab("#activity")).to_contain_text(f"Link {MARKUP} \N{EN DASH} Celle is down")
    expect(tab("#activity")).to_contain_text(f"{MARKUP}: Tree repaired: cost 3.5 → 5.5")
    expect(tab.figure("Repairs")).to_have_text("1")
    tab.wait_for_label("down")
    assert tab.pixels(RED)
    assert tab.pixels(FORMER_ROUTE)
    assert ["Düren → Celle", "1", "1", "1%"] in rows(tab, "#links")
    tab.page.clock.fast_forward(31_000)
    wait_until(lambda: not tab.pixels(FORMER_ROUTE), "the former route to fade")
    assert tab.places() == places
    tab.page.reload()
    expect(tab("#down-count")).to_have_text("1 link down")
    tab.wait_for_label("down")
    assert tab.places() == places

    cut(3, 5)
    expect(tab("#summary .badge").first).to_have_text("degraded")
    expect(tab("#summary .reason")).to_have_text(f"{H5}: no route to the root")
    expect(tab("#members li", has_text=H5)).to_contain_text("unreachable")
    tab.wait_for_role(H5, "unreachable")
    expect(tab("#down-count")).to_have_text("2 links down")  # the map may lag behind the request
    lab.fabric.restore_link(3, 5)
    expect(tab("#activity")).to_contain_text("Link Celle \N{EN DASH} Essen is back")
    tab.wait_for_role(H5, "terminal")


def test_the_list_is_paged_and_filtered_by_the_controller(lab, tab):
    made = [lab.client.create(multicast_body(1, [2])) for _ in range(16)]
    failed = lab.client.create(multicast_body(1, [2], rate_mbps=5000))
    tab.open()
    names = tab("#requests b")
    expect(names).to_have_text([each["group"] for each in made[:15]])
    tab.button("Next").click()
    expect(names).to_have_text([made[15]["group"], failed["group"]])
    expect(tab.button("Next")).to_be_disabled()
    tab.button("Previous").click()
    expect(names).to_have_count(15)

    tab("#state-filter").select_option("failed")
    expect(names).to_have_text([failed["group"]])
    names.click()
    expect(tab("#summary .error")).to_have_text(lab.client.request(failed["id"])["reason"])
    lab.client.delete(failed["id"])
    expect(tab("#map-note")).to_contain_text("was deleted")
    expect(tab("#requests")).to_have_text("No request is failed.")
    lists = [urlsplit(url) for url in tab.urls if urlsplit(url).path.endswith("/requests")]
    assert {parse_qs(each.query)["limit"][0] for each in lists} == {"15"}


def test_a_refused_network_file_is_reported(lab, tab):
    tab.open()
    lab.controller.write_network_file("switches: 7")
    expect(tab("#notices")).to_contain_text("The network file was refused")
    lab.controller.write_network_file("hosts: [{host: 10.9.9.9}]\nswitches: [{switch: 77}]\n")
    tab("#notices summary").click()
    expect(tab("#notices li", has_text=switch_id(77))).to_be_visible()
    lab.controller.write_network_file(NETWORK_FILE)
    expect(tab("#notices")).to_be_empty()


def test_a_switch_that_is_down_is_on_a_later_page_until_it_is_forgotten(lab, tab):
    lab.fabric.disconnect_switch(5)
    try:
        wait_until(lambda: lab.client.topology()["down"]["switches"], "the switch to be down")
        tab.open()
        tab.wait_for_role(S5, "down")
        expect(tab("#down-rows .who")).to_have_text(["Switch Essen"])
        expect(tab.point_at(S5)).to_contain_text("Down since")
        tab.button("Take these off the map").click()
        wait_until(lambda: S5 not in tab.nodes(), "the switch to go")
    finally:
        lab.fabric.connect_switch(5)
        lab.wait_until_ready()


def test_load_has_a_colour_of_its_own_in_both_themes(lab, tab):
    tab.open()
    assert not tab.pixels(LOAD)
    multicast(lab, 1, [3], rate_mbps=50)
    wait_until(lambda: tab.pixels(LOAD), "the load")
    tab.page.emulate_media(color_scheme="dark")
    wait_until(lambda: tab.pixels(DARK_LOAD) and not tab.pixels(LOAD), "the dark theme")
    expect(tab("main")).to_have_css("background-color", "rgb(15, 21, 33)")


def test_search_finds_switches_hosts_and_requests(lab, tab):
    request = multicast(lab, 1, [3])
    tab.open()
    keys, frame = tab.page.keyboard, tab("#map").bounding_box()
    keys.type("/duren")
    expect(tab("#found .who")).to_have_text(["Düren", H4])
    keys.press("Enter")
    centre = (frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2)
    wait_until(lambda: math.dist(*tab.on_screen(S4), centre) < 2, "Düren in the middle")
    keys.type("nowhere")
    expect(tab("#found")).to_contain_text("Nothing found")
    tab("#search").fill(H3)
    tab("#found button", has_text=request["group"]).click()
    expect(tab("#summary h2")).to_contain_text(request["group"])


def test_hosts_are_picked_by_their_switches(lab, tab):
    lab.announce([SILENT])
    tab.open()
    tab.wait_for_role(SILENT, "host")
    tab.button("New request").click()
    tab.click(S1, S3, S6)
    expect(tab("#found .who")).to_have_text([H6, SILENT])
    tab("#found button").last.click()
    expect(tab("[name=terminals]")).to_have_value(f"{H3}, {SILENT}")
    tab("[name=terminals]").fill("s6")
    tab.button("Create").click()
    expect(tab("#editor-error")).to_contain_text(f"s6 has the hosts {H6}, {SILENT}")
    tab("[name=terminals]").fill(f"essen, {H2} Celle")
    tab.button("Create").click()
    expect(tab("#summary .badge").first).to_have_text("active")
    assert (only_request(lab)["root"], only_request(lab)["terminals"]) == (H1, [H5, H2, H3])


def test_a_browsers_own_event_source_reads_the_events(lab, tab):
    request = multicast(lab, 1, [3])
    tab.open()
    script = """id => new Promise(done => new EventSource(`v1/events?request=${id}`)
        .addEventListener("request", ({data}) => done(JSON.parse(data).group)))"""
    assert tab.page.evaluate(script, request["id"]) == request["group"]


def test_a_page_without_a_listeners_place_still_follows_and_later_gets_one(lab, tab):
    streams = []
    with suppress(RefusedError):
        while len(streams) < 100:
            stream = lab.client.events(["health"])
            next(stream)
            streams.append(stream)
    assert len(streams) == MAX_LISTENERS
    tab.open()
    request = multicast(lab, 1, [3])
    expect(tab("#requests b")).to_have_text([request["group"]])
    with tab.page.expect_response(lambda answer: "/events" in answer.url and answer.ok):
        for stream in streams:
            stream.close()


def test_a_listener_that_hangs_up_leaves_no_traceback(lab):
    with lab.sandbox.network():
        listener = socket.create_connection(("127.0.0.1", API_PORT))
    with listener:
        listener.sendall(b"GET /cvsap/v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert listener.recv(12) == b"HTTP/1.1 200"
    # Whoever came later has had two beats only when the first listener has had its next.
    with closing(lab.client._listen()) as signs_of_life:
        assert list(islice(signs_of_life, 3)) == [None] * 3
    assert "Traceback" not in lab.controller.log()


def test_a_host_with_two_addresses_is_drawn_once_and_picked_in_the_groups_family(lab, tab):
    v1, v3 = map(ipv6_address, (H1, H3))
    body = {"mode": "multicast", "root": v1, "terminals": [v3], "group": "ff3e::9"}
    lab.client.plan(body)  # which finds those addresses
    tab.open()
    assert {H1, H3} <= tab.nodes().keys()
    assert not {v1, v3} & tab.nodes().keys()
    expect(tab.point_at(H3)).to_contain_text(f"Also {v3}")
    place = tab.places()[H3]
    tab.button("New request").click()
    tab("[name=root]").fill(v1.upper())
    tab("[name=terminals]").focus()
    tab.click(H3)
    expect(tab("[name=terminals]")).to_have_value(v3)
    tab.button("Create").click()
    expect(tab("#summary h2")).to_have_text("Multicast to ff3e::8000:1")
    tab.wait_for_role(v3, "terminal")
    assert (H3 in tab.nodes(), tab.places()[v3]) == (False, place)
