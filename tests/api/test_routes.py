import json

import pytest
from prometheus_client.parser import text_string_to_metric_families

from cvsap_ryu import Instance, solve
from cvsap_ryu.api.inputs import MAX_BODY_BYTES
from cvsap_ryu.control.spec import MAX_TERMINALS
from tests.support.fake_network import ip

BODY = {"mode": "multicast", "root": ip(1), "terminals": [ip(3), ip(9)], "group": "239.1.1.1"}
BODY6 = {"mode": "multicast", "root": "fd00::1", "terminals": ["fd00::3"], "group": "ff15::1"}
SUM = {"mode": "aggregation", "root": ip(1), "terminals": [ip(3)], "port": 81, "function": "sum"}


def detail(response, status):
    assert response.status_code == status, response.text
    assert response.headers["Content-Type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]


def test_the_life_of_a_request(api, world):
    made = api.post("/requests", json={**BODY, "sites": [{"switch": 3, "cost": 0.5}]})
    path = f"/requests/{made.json()['id']}"
    assert (made.status_code, made.headers["Location"]) == (202, f"/cvsap/v1{path}")
    assert (made.json()["state"], made.json()["solution"]) == ("solving", None)
    world.settle()
    for _ in range(4):
        world.net.send(ip(1), "239.1.1.1")
    read = api.get(path).json()
    assert (read["state"], read["reason"], read["solution"]["cost"]) == ("active", None, 4.5)
    assert read["sites"][0]["switch"] == read["solution"]["active_sites"][0] == "0" * 15 + "3"
    assert read["packets"] == {"entered": 4, "delivered": {ip(3): 4, ip(9): 4}}
    assert (read["entries"], len(read["links"])) == ({"flows": 5, "groups": 1}, 4)
    assert api.get("/requests").json() == {"requests": [read]}
    assert solve(Instance.from_dict(api.get(f"{path}/instance").json())).cost == 4.5
    assert api.put(f"{path}/terminals/{ip(2)}").json()["terminals"] == [ip(3), ip(9), ip(2)]
    assert api.delete(f"{path}/terminals/{ip(9)}").json()["terminals"] == [ip(3), ip(2)]
    assert ip(9) in detail(api.delete(f"{path}/terminals/{ip(9)}"), 404)
    assert "root" in detail(api.put(f"{path}/terminals/{ip(1)}"), 422)
    assert detail(api.put(f"{path}/terminals/nonsense"), 422).startswith("ip:")
    assert api.delete(path).status_code == 204
    assert not world.net.tree_entries()
    assert detail(api.get(path), 404).startswith("id:")


def test_any_spelling_of_an_ipv6_address_names_the_same_host_or_group(api):
    made = api.post("/requests", json={**BODY6, "root": "FD00:0::1", "group": "FF15::0001"}).json()
    path = f"/requests/{made['id']}/terminals"
    assert (made["root"], made["group"]) == ("fd00::1", "ff15::1")
    assert "already has" in detail(api.post("/requests", json=BODY6), 409)
    assert api.put(f"{path}/FE80:0::9%25eth0").json()["terminals"] == ["fd00::3", "fe80::9"]
    assert api.delete(f"{path}/fd00::0.0.0.3").json()["terminals"] == ["fe80::9"]
    assert len(api.get("/requests?group=ff15:0::1&terminal=FE80::9").json()["requests"]) == 1
    assert "is IPv4, but the root" in detail(api.put(f"{path}/{ip(2)}"), 422)
    path = f"/requests/{api.post('/requests', json=SUM).json()['id']}/terminals"
    assert "only over IPv4" in detail(api.put(f"{path}/fd00::3"), 422)


def test_dropped_frames_are_counted_by_cause(api):
    lines = api.get("http://localhost:8080/metrics").text.splitlines()
    assert 'cvsap_frames_dropped_total{cause="damaged"} 2.0' in lines
    assert "cvsap_packet_ins_dropped_total 5.0" in lines


@pytest.mark.parametrize(
    ("body", "field"),
    [
        ({**BODY, "colour": "red"}, "colour: unknown field"),
        ({**BODY, "port": 80}, "port: unknown field"),
        ({**BODY, "mode": "anycast"}, "mode:"),
        ({**BODY, "mode": ["multicast"]}, "mode:"),
        ({**BODY, "root": "10.0.0.256"}, "root:"),
        ({**BODY, "root": "239.1.1.1"}, "root:"),
        ({**BODY, "group": "224.0.0.5"}, "group: 224.0.0.5 is reserved"),
        ({**BODY, "group": "FF02:0::FB"}, "group: ff02::fb is reserved"),
        ({**BODY, "group": "ff11::1"}, "group: ff11::1 has a scope"),
        ({**BODY, "group": "ff15::1"}, "group: ff15::1 is IPv6, but the root 10.0.0.1 is IPv4"),
        ({**BODY, "terminals": [ip(2), "fd00::3"]}, "terminals: fd00::3 is IPv6, but the root"),
        ({**BODY6, "terminals": ["fd00::3", "FD00:0::03"]}, "terminals: fd00::3 is listed twice"),
        ({**BODY6, "root": "::ffff:10.0.0.1"}, "root: ::ffff:10.0.0.1 cannot be the address"),
        ({**SUM, "root": "fd00::1"}, "root: fd00::1 is an IPv6 address, and aggregation"),
        ({**SUM, "terminals": ["fd00::3"]}, "terminals[0]: fd00::3 is an IPv6 address, and aggr"),
        ({**BODY, "group": "10.0.0.5"}, "group:"),
        ({**BODY, "terminals": []}, "terminals:"),
        ({**BODY, "terminals": [ip(2), ip(2)]}, "terminals: 10.0.0.2 is listed twice"),
        ({**BODY, "terminals": [ip(1)]}, "terminals:"),
        ({**BODY, "terminals": [ip(2), 7]}, "terminals[1]:"),
        ({**BODY, "terminals": [ip(n + 2) for n in range(MAX_TERMINALS + 1)]}, "terminals:"),
        ({**BODY, "rate_mbps": float("nan")}, "rate_mbps:"),
        ({**BODY, "rate_mbps": float("inf")}, "rate_mbps:"),
        ({**BODY, "rate_mbps": -1}, "rate_mbps:"),
        ({**BODY, "rate_mbps": True}, "rate_mbps:"),
        ({**BODY, "root_capacity": -1}, "root_capacity:"),
        ({**BODY, "time_limit": 1e9}, "time_limit:"),
        ({**BODY, "protect": "yes"}, "protect:"),
        ({**BODY, "sites": [{"switch": "5"}]}, "sites[0].switch:"),
        ({**BODY, "sites": [{"switch": 5, "cost": -1}]}, "sites[0].cost:"),
        ({**BODY, "sites": [{"switch": 5}, {"switch": "0" * 15 + "5"}]}, "sites:"),
        ({**BODY, "sites": [{"switch": 5, "host": ip(5)}]}, "sites:"),
        ({**BODY, "\ud800": 1}, ""),
        ({**SUM, "function": "\ud800"}, "function:"),
        ({**SUM, "function": "median"}, "function: 'median' is none of"),
        ({**SUM, "port": 0}, "port:"),
        ({**SUM, "sites": [{"switch": 5}]}, "sites:"),
        ({key: value for key, value in SUM.items() if key != "port"}, "port:"),
        ([], "body:"),
    ],
)
@pytest.mark.parametrize("route", ["/requests", "/plans"])
def test_a_bad_body_names_its_field(api, route, body, field):
    assert detail(api.post(route, content=json.dumps(body)), 422).startswith(field)
    assert api.get("/requests").json() == {"requests": []}


@pytest.mark.parametrize(
    ("content", "status", "cause"),
    [
        (b"", 400, "not valid JSON"),
        (b'{"mode": ', 400, "not valid JSON"),
        (b"\x81\x8d", 400, "not valid text"),
        (b"[" * 100_000, 400, "nested"),
        (b"1" * 5000, 400, "5000 digits"),
        (b'{"root": 1, "root": 2}', 400, "'root' is given twice"),
        (b" " * (MAX_BODY_BYTES + 1), 413, "larger"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_body_that_is_no_json_or_past_a_limit(api, content, status, cause):
    assert cause in detail(api.post("/requests", content=content), status)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_body_saved_on_windows_and_sent_by_plain_curl(api, encoding):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    content = json.dumps(BODY, indent=1).replace("\n", "\r\n").encode(encoding)
    assert api.post("/requests", content=content, headers=headers).status_code == 202


def test_a_retried_post_makes_one_request_even_after_a_restart(make_api, world):
    key = {"Idempotency-Key": "abc"}
    first = make_api().post("/requests", json=BODY, headers=key).json()
    world.restart()
    api = make_api()
    assert api.post("/requests", json=BODY, headers=key).json()["id"] == first["id"]
    assert first["id"] in detail(api.post("/requests", json=BODY), 409)
    other = {**BODY, "group": "239.1.1.2"}
    assert "Idempotency-Key" in detail(api.post("/requests", json=other, headers=key), 422)


def test_lists_are_paged_and_filtered(api, world):
    bodies = [{**BODY, "group": f"239.1.1.{n}"} for n in range(4)] + [SUM]
    ids = [api.post("/requests", json=body).json()["id"] for body in bodies]

    def listed(**query):
        page = api.get("/requests", params=query).json()
        return [each["id"] for each in page["requests"]], page.get("next")

    first, cursor = listed(limit=2)
    api.delete(f"/requests/{ids[1]}")
    assert (first, listed(limit=3, after=cursor)) == (ids[:2], (ids[2:], None))
    assert listed(mode="aggregation")[0] == ids[4:]
    assert listed(group="239.1.1.2", root=ip(1), terminal=ip(9))[0] == [ids[2]]
    assert listed(state="failed")[0] == []
    assert detail(api.get("/requests?limit=0"), 422).startswith("limit:")


def test_lists_are_searched_and_the_overview_counts(api, world):
    bodies = [
        {**BODY, "name": "Düren Camera"},
        {**BODY, "group": "239.7.7.7", "terminals": [ip(3), "10.9.9.9"]},
        {**BODY, "group": "239.1.1.3", "rate_mbps": 5000},
    ]
    named, degraded, failed = (api.post("/requests", json=body).json()["id"] for body in bodies)
    world.settle()

    def listed(**query):
        return [each["id"] for each in api.get("/requests", params=query).json()["requests"]]

    assert listed(search="UREN cam") == listed(search="dür") == listed(search=named) == [named]
    assert listed(search="9.7.") == listed(search="0.9.9") == [degraded]
    assert listed(search=".*") == []
    assert listed(attention="true") == [degraded, failed]
    overview = api.get("/overview").json()
    states = {"solving": 0, "installing": 0, "active": 1, "degraded": 1, "failed": 1}
    assert (overview["states"], overview["attention"]) == (states, 2)
    assert [each["id"] for each in overview["most_urgent"]] == [failed, degraded]


def test_a_plan_installs_and_reserves_nothing(api, world):
    plan = api.post("/plans?compare=true", json=BODY).json()
    assert (plan["solution"]["cost"], plan["status"]) == (4, "optimal")
    assert {each["name"]: each["cost"] for each in plan["comparison"]}["unicast"] == 6
    assert not (world.net.tree_entries() or world.ledger.used or world.controller.requests)
    refused = api.post("/plans", json={**BODY, "rate_mbps": 5000}).json()
    assert (refused["status"], "1000 Mbit/s free" in refused["reason"]) == ("infeasible", True)
    assert ip(99) in api.post("/plans", json={**BODY, "root": ip(99)}).json()["reason"]


def test_topology_and_metrics_show_the_load(api, world):
    api.post("/requests", json={**BODY, "rate_mbps": 2.5})
    world.settle()
    links = api.get("/topology").json()["links"]
    assert (len(links), sum(link["reserved_mbps"] for link in links)) == (24, 10)
    families = text_string_to_metric_families(api.get("http://localhost/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    assert sum(s.value for s in samples if s.name == "cvsap_link_reserved_mbps") == 10
    assert [s.labels for s in samples if s.name == "cvsap_requests" and s.value] == [
        {"state": "active"}
    ]


def test_unknown_routes_and_methods_are_problems(api):
    assert "openapi.json" in detail(api.get("/nothing"), 404)
    assert "GET" in detail(api.put("/topology"), 405)
    assert api.get("http://localhost/cvsap/static/..%2Fservice.py").status_code == 404


def test_a_request_is_patched_and_found_by_its_name(api):
    body = {"mode": "multicast", "root": ip(1), "terminals": [ip(9)], "group": "239.1.1.1"}
    path = "/requests/" + api.post("/requests", json={**body, "priority": 2}).json()["id"]
    changed = api.patch(path, json={"name": "Zürich / 1", "rate_mbps": 8, "priority": None}).json()
    assert (changed["state"], changed["rate_mbps"], changed["priority"]) == ("active", 8, 0)
    assert changed["stated"] == ["rate_mbps"]
    for patch, status, cause in (
        ({"rate_mbps": 2000, "name": "x"}, 409, "no route has 2000 Mbit/s free"),
        ({"rate_mbps": 0}, 422, "rate_mbps: "),
        ({"priority": True}, 422, "priority: "),
        ({"name": "two\nlines"}, 422, "name: "),
        ({"group": "239.1.1.2"}, 422, "group: "),
        ([], 422, "body: "),
    ):
        refusal = api.patch(path, json=patch)
        assert refusal.status_code == status and cause in refusal.json()["detail"]
    (found,) = api.get("/requests", params={"name": "Zürich / 1"}).json()["requests"]
    assert (found["id"], found["rate_mbps"]) == (changed["id"], 8)
    assert api.get("/requests?name=x").json()["requests"] == []
    assert api.patch("/requests/none", json={}).status_code == 404


def test_hosts_that_a_policy_leaves_out_are_named_and_counted(api, world):
    world.reload({"groups": [{"group": "239.0.0.0/8", "rate_mbps": 2000, "receivers": [ip(2)]}]})
    body = {"mode": "multicast", "root": ip(1), "terminals": [ip(2), ip(9)], "group": "239.1.1.1"}
    plan = api.post("/plans", json=body).json()
    assert "2000 Mbit/s" in plan["reason"] and plan["unreachable"] == [ip(9)]
    id = api.post("/requests", json={**body, "rate_mbps": 1}).json()["id"]
    world.settle()
    shown = api.get(f"/requests/{id}").json()
    assert shown["denied"] == shown["unreachable"] == [ip(9)]
    assert shown["reason"].startswith("10.0.0.9: not among the receivers")
    metrics = api.get("http://localhost/metrics").text
    assert 'cvsap_hosts_denied{role="receiver"} 1.0' in metrics
    assert 'cvsap_denials_total{role="sender"} 0.0' in metrics
