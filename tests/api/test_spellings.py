"""Rates with units, switches by name, and the hint for a misspelt field."""

import pytest

from cvsap_ryu.errors import InputError
from cvsap_ryu.network.network_file import parse_network_file
from cvsap_ryu.rates import parse_rate
from tests.support.world import body

NAMED = "switches: [{switch: 1, name: Oslo}, {switch: 16, name: New York}]\n"


@pytest.mark.parametrize(
    ("text", "mbps"),
    [("1.5G", 1500), ("1.001g", 1001), ("64k", 0.064), ("8 Mbit/s", 8), ("2Gbps", 2000), ("7", 7)],
)
def test_rates(text, mbps):
    assert parse_rate(text) == mbps


@pytest.mark.parametrize("text", ["1GB", "8 MB/s", "1,5G", "G", "-1G", ""])
def test_bytes_and_other_doubtful_rates_are_refused(text):
    with pytest.raises(InputError, match="is not a rate"):
        parse_rate(text)


def test_bodies_take_a_rate_with_a_unit(api, world):
    made = api.post("/requests", json=body(1, [2], rate_mbps="0.05G")).json()
    world.settle()
    changed = api.patch(f"/requests/{made['id']}", json={"rate_mbps": "500k"}).json()
    assert (made["rate_mbps"], changed["rate_mbps"]) == (50, 0.5)
    assert api.post("/requests", json=body(1, [2], rate_mbps="0G")).status_code == 422


@pytest.mark.parametrize(
    ("route", "sent", "detail"),
    [
        ("/requests", body(1, [2], rate=1), "rate: unknown field; did you mean 'rate_mbps'?"),
        ("/requests", body(1, [2], windw=1), "windw: unknown field"),
        (
            "/batches",
            {"requests": [body(1, [2], avoid={"link": []})]},
            "requests[0].avoid.link: unknown field; did you mean 'links'?",
        ),
    ],
)
def test_an_unknown_field_suggests_the_nearest_of_its_own_place(api, route, sent, detail):
    assert api.post(route, json=sent).json()["detail"] == detail


def test_a_network_file_takes_names_and_units_throughout():
    text = """
links: [{from: A, to: B, capacity_mbps: RATE}]
hosts: [{host: 10.0.0.1, switch: A, port: 1, capacity_mbps: RATE}]
sites: [{switch: B}]
defaults: {link_capacity_mbps: RATE}
groups: [{group: 239.0.0.0/8, rate_mbps: RATE, avoid: {switches: [B], links: [{from: A, to: B}]}}]
"""

    def read(one, other, rate):
        written = text.replace("RATE", rate).replace("A", one).replace("B", other)
        return parse_network_file(written + NAMED, "net")

    assert read("oslo", "New York", "1.5G") == read("1", "16", "1500")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("links: [{from: Olso, to: 2}]", "from: no switch is named 'Olso'; did you mean 'Oslo'?"),
        ("links: [{from: NO, to: 2}]", "in quotes"),
        ("links: [{from: 1, to: 2, capacity: 2}]", "did you mean 'capacity_mbps'?"),
        ("links: [{from: 1, to: 2, capacity_mbps: 2GB}]", "'2GB' is not a rate"),
        ("links: [{from: 1, to: 16}, {from: Oslo, to: New York}]", "listed twice"),
        ("host: []", "did you mean 'hosts'?"),
    ],
)
def test_a_slip_in_a_network_file_is_named(line, cause):
    with pytest.raises(InputError, match="line 2") as refusal:
        parse_network_file(NAMED + line, "net")
    assert cause in str(refusal.value)
