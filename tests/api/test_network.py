from datetime import datetime

import pytest

from cvsap_ryu.network import outages
from cvsap_ryu.network.topology import Hop, Host, Port, Switch, Topology
from tests.support.counting import Sender
from tests.support.fake_network import ip

S2, S3, S5 = (f"{number:016x}" for number in (2, 3, 5))
NOTHING = {"switches": [], "links": [], "hosts": []}
BODY = {"mode": "multicast", "root": ip(1), "terminals": [ip(3), ip(9)], "group": "239.1.1.1"}


def name(world, **names):
    world.reload({"switches": [{"switch": int(k[1:]), "name": v} for k, v in names.items()]})


def down(api):
    return api.get("/topology").json()["down"]


def test_what_is_down_is_listed_apart_until_it_returns(api, world):
    name(world, s5="Bern")
    assert down(api) == NOTHING
    world.topology.learn_host(world.net.hosts[ip(5)])
    world.disconnect(5)
    topology = api.get("/topology").json()
    assert (len(topology["switches"]), len(topology["links"])) == (8, 16)
    (switch,), links, (host,) = topology["down"].values()
    assert (switch["id"], switch["name"], host["ip"]) == (S5, "Bern", ip(5))
    assert datetime.strptime(switch["since"], "%Y-%m-%dT%H:%M:%S%z").year >= 2025
    assert [S5 in (link["from"], link["to"]) for link in links] == [True] * 4
    world.connect(5)
    world.clock.run(1)
    assert down(api) == NOTHING


def test_a_lost_link_is_forgotten_when_its_port_gets_another_use_or_on_demand(api, world):
    first, second, third, fourth = list(world.net.links)[:4]
    for hop in (first, second, third, fourth):
        world.topology.remove_link(hop)
    assert len(down(api)["links"]) == 4
    world.topology.add_link(Hop(first.target, second.target))
    assert len(down(api)["links"]) == 2
    for up in (False, True):
        world.topology.set_port(third.target, up)
    world.topology.learn_host(Host(ip(77), 77, third.target))
    assert len(down(api)["links"]) == 1
    assert api.delete("/topology/down").status_code == 204
    assert down(api) == NOTHING


def test_the_memory_of_losses_is_bounded(api, world, monkeypatch):
    monkeypatch.setattr(outages, "MOST_REMEMBERED", 2)
    for switch in (1, 2, 3):
        world.disconnect(switch)
    assert [switch["id"] for switch in down(api)["switches"]] == [S2, S3]
    assert len(down(api)["links"]) == 2


def test_a_switch_is_given_and_shown_by_its_name_and_fields_keep_ids(api, world):
    name(world, s3="Zürich", s7="Bern", s8="Bern")
    body = {**BODY, "sites": [{"switch": "zürich", "cost": 0.5}]}
    assert api.post("/plans", json=body).json()["switch_names"] == {S3: "Zürich"}
    path = f"/requests/{api.post('/requests', json=body).json()['id']}"
    world.settle()
    made = api.get(path).json()
    assert made["sites"][0]["switch"] == made["solution"]["active_sites"][0] == S3
    assert made["switch_names"] == {S3: "Zürich"}
    for typed, complaint in (("Zurich", "did you mean 'Zürich'"), ("Bern", "several switches")):
        refusal = api.post("/plans", json={**BODY, "sites": [{"switch": typed}]}).json()
        assert refusal["detail"].startswith("sites[0].switch: ")
        assert complaint in refusal["detail"]
    name(world, s3="Genf")
    assert api.get(path).json()["switch_names"] == {S3: "Genf"}


def test_a_request_says_whether_it_flows_and_where_it_has_no_meter(api, world):
    path = f"/requests/{api.post('/requests', json={**BODY, 'meter': True}).json()['id']}"
    world.settle()
    assert [api.get(path).json()[key] for key in ("flowing", "unmetered_switches")] == [False, []]
    world.net.send(ip(1), BODY["group"])
    world.clock.run(1)
    world.topology.switches[1].has_meters = False
    read = api.get(path).json()
    assert (read["flowing"], read["unmetered_switches"]) == (True, [f"{1:016x}"])
    assert "meters" in api.get("/topology").json()["switches"][0]["lacks"]


def test_a_lost_link_over_a_plain_bridge_outlives_other_uses_of_its_ports():
    topology = Topology()
    memory, (one, two, three) = outages.Outages(topology), (Port(n, 1) for n in (1, 2, 3))
    for number in (1, 2, 3):
        topology.add_switch(Switch(number, speeds={1: None}))
    topology.add_link(Hop(one, two), is_bridged=True)
    topology.set_port(two, False)
    topology.learn_host(Host(ip(1), 1, one))
    topology.add_link(Hop(one, three), is_bridged=True)
    assert list(memory.links) == [Hop(one, two)]
    topology.set_port(two, True)
    topology.add_link(Hop(two, one), is_bridged=True)
    assert not memory.links


def test_reasons_call_switches_by_their_names(api, world):
    switches = [{"switch": number, "name": f"Town{number}"} for number in range(1, 10)]
    world.reload({"switches": switches, "defaults": {"link_capacity_mbps": 1}})
    body = {**BODY, "rate_mbps": 5}
    path = f"/requests/{api.post('/requests', json=body).json()['id']}"
    world.settle()
    for answer in (api.get(path), api.post("/plans", json=body)):
        assert "Town" in answer.json()["reason"]
        assert "0" * 15 not in answer.json()["reason"]


def test_what_is_measured_shows_in_requests_links_and_metrics(api, world):
    id = api.post("/requests", json={**BODY, "terminals": [ip(2)]}).json()["id"]
    world.settle()
    Sender(world, 50, group=BODY["group"])
    world.clock.run(12)
    half = pytest.approx(0.5, rel=0.03)
    measured = api.get("/requests").json()["requests"][0]["measured"]
    assert measured == {"rate_mbps": half, "loss": {ip(2): 0}}
    [link] = [each for each in api.get("/topology").json()["links"] if each["load_mbps"]]
    assert (link["load_mbps"], link["loss"], link["lossy"]) == (half, 0, False)
    last = api.get(f"/requests/{id}/history").json()["points"][-1]
    assert (last["rate_mbps"], last["worst_loss"]) == (half, 0)
    assert api.get("/requests/none/history").status_code == 404
    metrics = api.get("http://localhost:8080/metrics").text
    assert f'cvsap_request_loss_ratio{{request="{id}",terminal="{ip(2)}"}} 0.0' in metrics
    assert f'cvsap_request_rate_mbps{{request="{id}"}} {measured["rate_mbps"]}' in metrics


def test_rebalancing_shows_its_plan_first_and_then_keeps_to_it(api, world):
    away = world.net.link(1, 4)
    world.set_link(away, False)
    for number in range(1, 5):
        world.request(1, [5], group=f"239.1.1.{number}", rate_mbps=10)
    world.settle()
    world.set_link(away, True)
    world.settle(3)
    assert api.post("/rebalance", json={"dry_run": True}).status_code == 422
    plan = api.post("/rebalance?dry_run=true").json()
    assert (plan["dry_run"], len(plan["moves"])) == (True, 2)
    assert [plan[f"fullest_{when}"]["reserved_mbps"] for when in ("before", "after")] == [40, 20]
    assert api.post("/rebalance").json() == {**plan, "dry_run": False}
    for move in plan["moves"]:
        assert api.get(f"/requests/{move['id']}").json()["solution"] == move["solution"]
