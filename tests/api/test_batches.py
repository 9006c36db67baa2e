"""Batches, priorities and the operator's terms, over REST."""

import pytest

from cvsap_ryu.control.spec import MAX_BATCH
from cvsap_ryu.network.topology import switch_name
from tests.api.test_routes import BODY, detail
from tests.support.fake_network import ip

SECOND = {**BODY, "group": "239.1.1.2"}


def test_the_life_of_a_batch(api, world):
    pair, key = {"requests": [BODY, SECOND], "disjoint": "switches"}, {"Idempotency-Key": "k"}
    made = api.post("/batches", json=pair, headers=key)
    id, ids = made.json()["id"], [each["id"] for each in made.json()["requests"]]
    assert (made.status_code, made.headers["Location"]) == (202, f"/cvsap/v1/batches/{id}")
    assert api.post("/batches", json=pair, headers=key).json()["id"] == id
    assert "another body" in detail(api.post("/requests", json=BODY, headers=key), 422)
    world.settle()
    first, second = api.get(f"/batches/{id}").json()["requests"]
    assert [each["group"] for each in (first, second)] == [BODY["group"], SECOND["group"]]
    assert (first["state"], first["batch"]) == (
        "active",
        {"id": id, "requests": ids, "disjoint": "switches"},
    )
    assert {(each["switch"], each["forced"]) for each in first["shared"]} == {
        (switch_name(n), True) for n in (1, 3, 9)
    }
    assert api.delete(f"/batches/{id}").status_code == 204
    assert not (world.controller.requests or world.net.tree_entries())
    assert "no batch" in detail(api.get(f"/batches/{id}"), 404)


@pytest.mark.parametrize(
    ("batch", "message"),
    [
        ({"requests": []}, "requests: "),
        ({"requests": [BODY] * (MAX_BATCH + 1)}, f"at most {MAX_BATCH}"),
        ({"requests": [BODY, BODY]}, "twice"),
        ({"requests": [BODY], "disjoint": "links"}, "disjoint: this needs exactly two"),
        ({"requests": [BODY, SECOND], "disjoint": "ducts"}, "disjoint: "),
        ({"requests": [BODY, {**SECOND, "terminals": [ip(2)]}], "disjoint": "links"}, "paired"),
        ({"requests": [BODY, {**SECOND, "priority": 1.5}]}, "requests[1].priority: "),
        ({"requests": [BODY, {**SECOND, "mode": "x"}]}, "requests[1].mode: "),
        ({"requests": [{**BODY, "avoid": {"links": [{"from": 1}]}}]}, "avoid.links[0].to: "),
    ],
)
def test_a_bad_batch_is_refused_whole(api, world, batch, message):
    assert message in detail(api.post("/batches", json=batch), 422)
    assert not world.controller.requests


def test_a_plan_names_whom_it_would_displace_and_the_request_does_so(api, world):
    world.reload({"hosts": [{"host": ip(9), "capacity_mbps": 1}]})
    low = api.post("/requests", json=BODY).json()["id"]
    world.settle()
    plan = api.post("/plans", json={**SECOND, "priority": 1}).json()
    assert (plan["displaces"], plan["moves"]) == ([{"id": low, "terminals": [ip(9)]}], [])
    assert api.get(f"/requests/{low}").json()["state"] == "active"
    high = api.post("/requests", json={**SECOND, "priority": 1}).json()["id"]
    world.settle()
    displaced = api.get(f"/requests/{low}").json()
    assert (displaced["state"], displaced["displaced_by"]) == ("degraded", high)
    assert displaced["reason"] == f"{ip(9)}: displaced by request {high}"
    assert "cvsap_requests_displaced 1.0" in api.get("http://localhost:8080/metrics").text


def test_what_does_not_exist_is_warned_of(api, world):
    avoid = {"switches": [77], "links": [{"from": 1, "to": 9}, {"from": 2, "to": 1}]}
    body = {**BODY, "sites": [{"switch": 3}, {"switch": 99}], "avoid": avoid}
    for answer in (api.post("/plans", json=body).json(), api.post("/requests", json=body).json()):
        assert [each.partition(":")[0] for each in answer["warnings"]] == [
            "sites",
            "avoid",
            "avoid",
        ]
    assert answer["avoid"]["links"][0]["from"] == switch_name(1)


def test_the_topology_says_who_cannot_leave_a_drain(api, world):
    id = api.post("/requests", json=BODY).json()["id"]
    world.settle()
    switches = [{"switch": n, "drained": True} for n in (2, 9)]
    world.reload({"switches": switches})
    assert api.get("/topology").json()["drains"][0]["leaving"] == [id]
    world.settle()
    drains = api.get("/topology").json()["drains"]
    assert [(each["empty"], each["staying"]) for each in drains] == [(True, []), (False, [id])]
