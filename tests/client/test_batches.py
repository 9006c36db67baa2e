"""Batches in the client and on the command line, against scripted answers."""

import json

import pytest

from cvsap_ryu.client import Client, WaitError
from tests.client.test_commands import MULTICAST, S1, S2, cvsap

__all__ = ["cvsap"]

BODY = {"mode": "multicast", "root": "10.0.0.1", "terminals": ["10.0.0.2"], "group": "239.1.1.1"}
LINK = {"from": S1, "from_port": 2, "to": S2, "to_port": 3}


@pytest.fixture
def batch_in(request_in):
    def document(*states, disjoint=None, **fields):
        ids = [f"r{number}" for number in range(1, len(states) + 1)]
        own = {"id": "b1", "requests": ids, "disjoint": disjoint}
        requests = [
            request_in(state, id=id, batch=own, warnings=[], **fields)
            for id, state in zip(ids, states, strict=True)
        ]
        return {**own, "requests": requests}

    return document


def test_waiting_ends_only_when_all_are_active_at_once(server, batch_in, request_in):
    steps = [("solving", "active"), ("active", "installing"), ("active", "active")]
    server.answers["GET /batches/b1"] = [(200, batch_in(*states)) for states in steps]
    for id in ("r1", "r2"):
        server.answers[f"GET /requests/{id}"] = [(200, request_in("active", id=id))]
    assert Client(server.url).wait_batch("b1") == batch_in("active", "active")


def test_waiting_for_a_batch_names_the_request_that_is_late(server, batch_in, request_in):
    server.answers["GET /batches/b1"] = [(200, batch_in("active", "solving"))]
    server.answers["GET /requests/r2"] = [(200, request_in("solving", id="r2"))]
    with pytest.raises(WaitError, match=r"after 0\.1 s, request r2 is solving"):
        Client(server.url).wait_batch("b1", timeout=0.1)


def test_a_repeated_batch_keeps_its_idempotency_key(server, batch_in):
    server.answers["POST /batches"] = [(503, {}), (202, batch_in("solving"))]
    Client([server.url, server.url]).create_batch([BODY])
    first, second = (call.headers["Idempotency-Key"] for call in server.calls)
    assert first
    assert first == second


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_failed_batch_from_a_file_gives_its_reason_once(
    server, cvsap, batch_in, tmp_path, encoding
):
    failed = batch_in("failed", "failed", reason="infeasible: too much")
    server.answers["POST /batches"], server.answers["GET /batches/b1"] = (
        [(202, failed)],
        [(200, failed)],
    )
    file = tmp_path / "batch.json"
    file.write_text(json.dumps({"requests": [BODY, BODY]}, indent=1), encoding, newline="\r\n")
    status, output = cvsap(f"batch create {file}")
    assert server.calls[0].body == {"requests": [BODY, BODY], "disjoint": None}
    assert (status, output.count("too much")) == (1, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json.dumps(BODY), "a batch is a list of requests"),
        ("[3]", "a batch is a list of requests"),
        ('{"requests": [], "disjoin": "links"}', "no 'disjoin'"),
        ('[{"rate_mbps": NaN}]', "must be finite"),
        ("[{]", "line 1, column 3"),
    ],
)
def test_a_bad_batch_file_is_refused(server, cvsap, tmp_path, text, cause):
    (tmp_path / "batch.json").write_text(text)
    status, output = cvsap(f"batch create {tmp_path / 'batch.json'}")
    assert (status, server.calls) == (2, [])
    assert cause in output


def test_a_pair_takes_second_cards_and_says_what_it_shares(server, cvsap, batch_in):
    shared = [{"link": LINK, "switch": None, "terminals": ["10.0.0.2"], "forced": False}]
    made = batch_in("active", "active", disjoint="switches", shared=shared)
    server.answers["POST /batches"] = [(202, made)]
    assert cvsap(f"batch pair {MULTICAST}")[0] == 2
    second = "--second-root 10.0.1.1 --second-terminal 10.0.1.2 --disjoint switches --no-wait"
    status, output = cvsap(f"batch pair {MULTICAST} {second}")
    assert server.calls[0].body == {
        "requests": [BODY, {**BODY, "root": "10.0.1.1", "terminals": ["10.0.1.2"]}],
        "disjoint": "switches",
    }
    assert status == 0
    assert "live-live with r2" in output
    assert "Bern :smile::3 for 10.0.0.2: not apart for now" in output


def test_the_topology_says_who_is_on_a_drain(server, cvsap):
    drain = {"link": None, "switch": S2, "empty": False, "leaving": ["r1"], "staying": ["r2"]}
    server.answers["GET /topology"][0][1]["drains"] = [{**drain, "unicast": "staying"}]
    assert "still leaving: request r1; no other way for request r2, unicast" in cvsap("topology")[1]
