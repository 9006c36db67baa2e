import json
from itertools import pairwise

import pytest
from webob import Request

from cvsap_ryu.api import events
from cvsap_ryu.client.event_stream import read_events
from tests.support.fake_network import ip


@pytest.fixture
def listen(make_app, world):
    """Opens a stream, and gives a function that returns the events of the next seconds."""
    app = make_app()

    def open_stream(query="", has_left=lambda: False):
        environ = {"REMOTE_ADDR": "127.0.0.1", events.HAS_LEFT: has_left}
        status, _, body = Request.blank(f"/cvsap/v1/events?{query}", environ).call_application(app)
        if not status.startswith("200"):
            return json.loads(b"".join(body))
        stream = read_events(body)

        def during(seconds):
            end, found = world.clock.now() + seconds, []
            for event in stream:
                found += [event] if event else []
                if not event and world.clock.now() >= end:
                    return found
            return [*found, "end"]

        during.first, during.close = during(0), body.close
        return during

    return open_stream


def test_each_change_of_a_request_is_pushed_once(listen, world, api):
    during = listen()
    assert during.first == []
    id = world.request(1, [9]).id
    seen = [event.data for event in during(3)]
    [listed] = api.get("/requests").json()["requests"]
    assert seen[-1] == listed | {key: seen[-1][key] for key in ("measured", "flowing", "packets")}
    assert (seen[-1]["state"], seen[-1]["improving"]) == ("active", False)
    assert all(one != other for one, other in pairwise(seen))
    assert during(3) == []
    for hop in world.net.links:
        if 9 in (hop.source.switch, hop.target.switch):
            world.set_link(hop, False)
    assert during(3)[-1].data["state"] == "degraded"
    api.delete(f"/requests/{id}")
    assert during(3) == [("deleted", {"id": id})]


def test_one_request_is_followed_with_its_packets_until_it_goes(listen, world, api):
    id = world.settled(world.request(1, [9])).id
    during = listen(f"request={id}")
    assert [event.data["id"] for event in during.first] == [id]
    world.request(2, [3])
    world.net.send(ip(1), "239.1.1.1")
    assert {event.data["packets"]["entered"] for event in during(2)} == {1}
    api.delete(f"/requests/{id}")
    assert during(2) == [("deleted", {"id": id}), "end"]
    assert listen(f"request={id}")["status"] == 404


def test_snapshots_come_first_and_when_they_differ(listen, world):
    world.clock.run(3)  # until the links' loads are known
    during = listen("kinds=topology,health,changes")
    assert [event.kind for event in during.first] == ["topology", "health"]
    assert during(3) == []
    world.disconnect(5)
    topology, health = during(3)
    assert (len(topology.data["down"]["links"]), health.data["switches"]) == (4, 8)
    for root in (1, 2, 3):
        world.request(root, [9])
    kinds = [event.kind for event in during(0.1)]
    assert (kinds.count("changes"), kinds.count("request")) == (1, 0)
    assert "'requests' is none of" in listen("kinds=requests")["detail"]


def test_listeners_are_limited_and_give_their_places_back(listen):
    left = []
    streams = [listen(has_left=lambda: bool(left))]
    streams += [listen() for _ in range(events.MAX_LISTENERS - 1)]
    assert listen()["status"] == 429
    for leave in (streams[1].close, lambda: left.append(True)):
        leave()
        streams.append(listen())
        assert streams[-1].first == []
        assert listen()["status"] == 429


def test_a_listener_that_falls_behind_is_ended(listen, world, monkeypatch):
    monkeypatch.setattr(events, "MAX_BACKLOG", 2)
    during = listen()
    for root in (1, 2, 3):
        world.request(root, [9])
    assert during(1)[-1] == "end"
