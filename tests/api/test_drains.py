"""Draining by call. Switches 1 to 9 stand in three rows."""

from cvsap_ryu.control.storage.sqlite_file import FILE_NAME, read
from cvsap_ryu.lab import switch_id
from tests.control.test_changes import assert_each_arrived_once, stream
from tests.control.test_in_place import route
from tests.support.fake_network import ip
from tests.support.world import GROUP


def test_a_drain_waits_until_it_is_empty_and_outlives_edits_and_restarts(make_api, world):
    api, request = make_api(), world.settled(world.request(1, [3]))
    journeys = stream(world, ip(1), GROUP)
    (leaving,) = api.post("/drains", json={"from": 3, "to": 2}).json()["drains"]
    assert (leaving["empty"], leaving["leaving"]) == (False, [request.id])
    assert api.post("/drains", json={"from": 2, "to": 3, "wait": 9}).json()["empty"]
    world.reload({"switches": [{"switch": 2, "name": "Bern"}]})
    world.restart()
    world.settle(3)
    api = make_api()
    assert (
        len(api.get("/topology").json()["drains"]) == len(api.get("/drains").json()["links"]) == 1
    )
    assert 6 in route(request)
    assert api.delete("/drains?from=bern&to=3").status_code == 204
    assert route(world.settled(request)) == [2, 3]
    assert_each_arrived_once(world, journeys, [ip(3)])
    assert not read(world.state_dir / FILE_NAME).drains.links


def test_the_wait_ends_when_what_is_left_has_no_other_way(api, world):
    request, began = world.settled(world.request(1, [3])), world.clock.now()
    answer = api.post("/drains", json={"switch": 3, "wait": 60}).json()
    assert (answer["empty"], answer["drains"][0]["staying"]) == (False, [request.id])
    assert world.clock.now() < began + 5
    world.disconnect(3)
    assert api.post("/drains", json={"switch": 3}).json() == {"empty": False, "drains": []}
    (world.state_dir / FILE_NAME).unlink()
    world.store.check()
    assert read(world.state_dir / FILE_NAME).drains.switches == [3]
    assert api.get("/drains").json()["switches"] == [switch_id(3)]
    assert api.delete("/drains?switch=3").status_code == 204


def test_what_cannot_be_drained_or_restored_is_named(api, world):
    world.reload({"switches": [{"switch": 5, "name": "Bern", "drained": True}]})
    api.post("/drains", json={"from": 1, "to": 2})
    for answer, status, cause in (
        (api.post("/drains", json={"from": 1, "to": 9}), 404, "is not up"),
        (api.post("/drains", json={"switch": "Berne"}), 422, "did you mean 'Bern'"),
        (api.post("/drains", json={"switch": 1, "to": 2}), 422, "either switch, or from and to"),
        (api.delete("/drains"), 422, "either switch, or from and to"),
        (api.delete("/drains?switch=1"), 404, "is not drained"),
        (api.delete("/drains?switch=Bern"), 409, "the network file drains switch Bern"),
        (api.delete("/drains?from=1&to=2&from_port=2"), 409, "drained as one"),
    ):
        assert answer.status_code == status and cause in answer.json()["detail"]
    assert len(api.get("/topology").json()["drains"]) == 2
