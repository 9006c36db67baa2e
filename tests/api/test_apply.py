"""`cvsap apply` and `--sdp`, over HTTP to the real controller on fake switches."""

import json
import sys
import threading
from wsgiref.simple_server import make_server

import pytest
import yaml

from cvsap_ryu.cli.main import main
from cvsap_ryu.network.membership import Record, RecordType
from tests.sdp.test_descriptions import SESSION, medium
from tests.support.world import body

NEWS = body(1, [2], name="news", rate_mbps="2M", dscp=34)
SPORT = body(1, [3], name="sport", group="239.1.1.2")


@pytest.fixture
def cvsap(make_app, world, monkeypatch, capsys):
    app = make_app()

    def serve(environ, start_response):
        if environ["PATH_INFO"].endswith("/events"):  # so the client polls, and time moves on
            environ["PATH_INFO"] = "/absent"
        world.clock.run(2)
        return app(environ, start_response)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["cvsap", *map(str, words)])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, "".join(capsys.readouterr())

    with make_server("127.0.0.1", 0, serve) as server:
        monkeypatch.setattr(server.RequestHandlerClass, "log_message", lambda *_: None)
        monkeypatch.setenv("CVSAP_URL", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield run
        server.shutdown()


@pytest.fixture
def apply(cvsap, tmp_path):
    def run(requests, *flags, write=yaml.safe_dump):
        (tmp_path / "wanted").write_text(write({"version": 1, "requests": requests}))
        return cvsap("apply", tmp_path / "wanted", *flags)

    return run


@pytest.fixture
def running(api):
    return lambda: {each["name"]: each for each in api.get("/requests").json()["requests"]}


def ids(requests):
    return {name: each["id"] for name, each in requests.items()}


def test_it_creates_then_rests_then_changes_in_place(apply, running, world):
    world.reload({"switches": [{"switch": 4, "name": "Oslo"}]})
    wanted = [NEWS, {**SPORT, "avoid": {"switches": ["oslo"]}, "sites": [{"switch": 1}]}]
    assert apply(wanted, "--dry-run") == (0, "would create news\nwould create sport\n0 unchanged\n")
    assert running() == {}
    assert apply(wanted)[0] == 0
    before = running()
    assert {each["state"] for each in before.values()} == {"active"}
    assert apply(wanted, write=lambda data: json.dumps(data, indent="\t")) == (0, "2 unchanged\n")
    assert apply([body(1, [3], name="news", rate_mbps=8)]) == (
        0,
        "changed news: dscp default, rate_mbps 8.0, +10.0.0.3, -10.0.0.2\n0 unchanged\n",
    )
    news = running()["news"]
    assert (news["rate_mbps"], news["dscp"], news["terminals"]) == (8, None, ["10.0.0.3"])
    assert ids(running()) == ids(before)


def test_pruning_spares_the_nameless_and_renames_in_place(apply, running, world):
    world.request(2, [3])
    apply([NEWS, SPORT])
    before, renamed = ids(running()), [{**NEWS, "name": "late news"}]
    assert apply(renamed)[0] == 2
    assert apply(renamed, "--prune")[0] == 0
    assert ids(running()) == {None: before[None], "late news": before["news"]}


def test_two_requests_can_swap_their_groups(apply, running):
    apply([NEWS, SPORT])
    assert apply([{**NEWS, "group": SPORT["group"]}, {**SPORT, "group": NEWS["group"]}])[0] == 0
    assert (running()["news"]["group"], running()["news"]["state"]) == (SPORT["group"], "active")


def test_what_does_not_fit_leaves_the_old_request_and_stops_no_other(apply, running):
    apply([NEWS])
    for too_much in ({"rate_mbps": "9G"}, {"rate_mbps": "9G", "group": "239.1.1.9"}):
        status, output = apply([NEWS | too_much, SPORT])
        assert (status, "1 failed" in output) == (1, True)
        assert apply([NEWS, SPORT]) == (0, "2 unchanged\n")


def test_members_and_a_policy_are_no_difference(apply, running, world):
    world.reload({"groups": [{"group": "239.0.0.0/8", "rate_mbps": 3}]})
    wanted = [{**SPORT, "igmp": True}]
    apply(wanted)
    world.membership.report(
        "10.0.0.2", Record(RecordType.TO_EXCLUDE, SPORT["group"]), world.clock.now()
    )
    assert apply(wanted) == (0, "1 unchanged\n")
    assert (running()["sport"]["members"], running()["sport"]["rate_mbps"]) == (["10.0.0.2"], 3)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({**SPORT, "rate": 2}, "line 4: requests[1].rate: unknown field; did you mean 'rate_mbps'"),
        ({**SPORT, "name": None}, "line 4: requests[1].name: each request"),
        ({**SPORT, "name": "other"}, "line 4: requests[1].name: requests[0] has the same"),
        ({**SPORT, "mode": "anycast"}, "line 4: requests[1].mode: must be"),
        ({**SPORT, "avoid": {"switches": ["Oslo"]}}, "no switch is named 'Oslo'"),
        (body(1, [2], name="load", function="median"), "function: 'median' is none of"),
    ],
)
def test_a_bad_file_changes_nothing(apply, running, entry, message):
    def write(data):
        return "version: 1\nrequests:\n" + "".join(f"- {json.dumps(r)}\n" for r in data["requests"])

    apply([NEWS])
    status, output = apply([body(2, [1], name="other"), entry], "--prune", write=write)
    assert (status, message in output, list(running())) == (2, True, ["news"]), output


def test_a_session_description_becomes_a_live_live_pair(cvsap, running, tmp_path):
    legs = medium(mid="a") + medium("239.1.1.2", mid="b")
    (file := tmp_path / "feed.sdp").write_text(f"{SESSION}a=group:DUP a b\n{legs}")
    assert cvsap("request", "create", "--sdp", file, "10.0.0.3", "--name", "feed")[0] == 0
    assert [
        (name, each["state"], each["rate_mbps"], each["terminals"], each["batch"]["disjoint"])
        for name, each in running().items()
    ] == [(name, "active", 6.016, ["10.0.0.3"], "links") for name in ("feed", "feed-2")]
