import json
import sys

import pytest

from cvsap_ryu.cli.main import main

S1, S2, S3 = (f"{number:016x}" for number in (1, 2, 3))
MULTICAST = "10.0.0.1 10.0.0.2 --group 239.1.1.1"


@pytest.fixture
def cvsap(server, monkeypatch, capsys):
    """Runs a command line, and returns its exit status and what it printed."""
    names = {S1: "[bold]Oslo\x1b[2J", S2: "Bern :smile:", S3: None}
    link = {"from": S1, "from_port": 2, "to": S2, "to_port": 3, "cost": 1500.5}
    topology = {
        "switches": [{"id": id_, "name": name, "groups": True} for id_, name in names.items()],
        "links": [{**link, "capacity_mbps": None, "reserved_mbps": 0}],
        "hosts": [
            {"ip": "10.0.0.3", "mac": "00:00:00:00:00:03", "switch": S3, "port": 1, "agent": True}
        ],
    }
    server.answers["GET /topology"] = [(200, topology)]
    monkeypatch.setenv("CVSAP_URL", server.url)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["cvsap", *line.split()])
        with pytest.raises(SystemExit) as end:
            main()
        printed = capsys.readouterr()
        return end.value.code, printed.out + printed.err

    return run


def test_create_waits_and_draws_the_tree_with_names_as_text(server, cvsap, request_in):
    server.answers["POST /requests"] = [(202, request_in("solving"))]
    server.answers["GET /requests/r1"] = [
        (200, request_in("installing")),
        (200, request_in("active")),
    ]
    status, output = cvsap(f"request create {MULTICAST}")
    assert status == 0
    assert "optimal, cost 2, lower bound 2" in output
    assert output.splitlines()[-4:] == [
        "[bold]Oslo?[2J  root",
        "└── Bern :smile:  copies to 2",
        "    ├── 10.0.0.2",
        "    └── 10.0.0.3 at s3",
    ]


def test_options_override_a_file_in_any_encoding(server, cvsap, request_in, tmp_path):
    server.answers["POST /requests"] = [(202, request_in("solving"))]
    file = tmp_path / "body.json"
    file.write_text('{"root": "10.0.0.1",\r\n"terminals": ["10.0.0.2"], "port": 1}', "utf-16")
    sites = f"--site s5,host=10.0.0.9,cost=0.5,capacity=4 --site {'0' * 14}10"
    status, output = cvsap(f"request create --file {file} --port 8125 {sites} --no-wait --json")
    assert (status, json.loads(output)) == (0, request_in("solving"))
    assert server.calls[0].body == {
        "mode": "aggregation",
        "root": "10.0.0.1",
        "terminals": ["10.0.0.2"],
        "port": 8125,
        "sites": [
            {"switch": 5, "host": "10.0.0.9", "cost": 0.5, "capacity": 4},
            {"switch": "0000000000000010"},
        ],
    }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("10.0.0.1 10.0.0.2", "give --group"),
        (f"{MULTICAST} --port 1", "give --group"),
        (f"{MULTICAST} --site 5,price=1", "SWITCH[,host=IP]"),
        (f"{MULTICAST} --rate nan", "rate_mbps: numbers must be finite"),
        ("--file /nonexistent", "No such file"),
    ],
)
def test_bad_input_is_named_before_any_call(server, cvsap, arguments, cause):
    status, output = cvsap(f"request create {arguments}")
    assert (status, server.calls) == (2, [])
    assert cause in output


@pytest.mark.parametrize(
    ("http", "status", "hint"), [(422, 2, ""), (401, 2, "CVSAP_TOKEN"), (503, 1, "")]
)
def test_a_refusal_is_one_line(server, cvsap, monkeypatch, http, status, hint):
    monkeypatch.setenv("CVSAP_TOKEN", "secret\n")
    server.answers["POST /requests"] = [(http, {"detail": "the cause"})]
    ended, output = cvsap(f"request create {MULTICAST}")
    assert (ended, output.count("\n")) == (status, 1)
    assert output.startswith("cvsap: the cause")
    assert hint in output
    assert server.calls[0].headers["Authorization"] == "Bearer secret"


def test_a_failed_request_gives_its_reason_and_status_1(server, cvsap, request_in):
    failed = request_in("failed", reason="the link is full")
    server.answers = {
        **server.answers,
        "POST /requests": [(202, failed)],
        "GET /requests/r1": [(200, failed)],
    }
    status, output = cvsap(f"request create {MULTICAST}")
    assert status == 1
    assert "the link is full" in output


def test_a_group_names_its_one_live_request(server, cvsap, request_in):
    found = [request_in("failed", id="r0"), request_in("active")]
    server.answers["GET /requests?group=239.1.1.1&limit=500"] = [(200, {"requests": found})]
    server.answers["DELETE /requests/r1"] = [(204, b"")]
    assert cvsap("request delete 239.1.1.1") == (0, "Deleted request r1.\n")
    found.append(request_in("active", id="r2"))
    status, output = cvsap("request delete 239.1.1.1")
    assert status == 2
    assert "r1, r2" in output


@pytest.mark.parametrize(("command", "method"), [("join", "PUT"), ("leave", "DELETE")])
def test_members_change_one_by_one(server, cvsap, request_in, command, method):
    calls = [f"{method} /requests/r1/terminals/10.0.0.{number}" for number in (4, 5)]
    server.answers |= {call: [(202, request_in("solving"))] for call in calls}
    assert cvsap(f"request {command} r1 10.0.0.4 10.0.0.5 --no-wait --json")[0] == 0
    assert [call.line for call in server.calls[1:]] == calls


def test_a_request_is_changed_by_its_name(server, cvsap, request_in):
    named = [request_in("active", name="news"), request_in("failed", id="r2", name="news")]
    server.answers["GET /requests?name=news&limit=500"] = [(200, {"requests": named})]
    server.answers["PATCH /requests/r1"] = [(200, named[0]), (409, {"detail": "it does not fit"})]
    line = "request change news --rate 8 --no-meter --avoid 2 --reset max-delay,dscp --json"
    assert cvsap(line)[0] == 0
    assert server.calls[-1].body == {
        "rate_mbps": 8,
        "meter": False,
        "avoid": {"switches": [2], "links": []},
        "max_delay_ms": None,
        "dscp": None,
    }
    assert cvsap(line)[0] == cvsap("request change news --reset root")[0] == 2


def test_watch_prints_each_change_once(server, cvsap, request_in):
    steps = [(200, request_in(state)) for state in ("solving", "solving", "installing", "active")]
    server.answers["GET /requests/r1"] = list(steps)
    status, output = cvsap("request watch r1 --until active --json")
    states = [json.loads(line)["state"] for line in output.splitlines()]
    assert (status, states) == (0, ["solving", "installing", "active"])
    server.answers["GET /requests/r1"] = [steps[-1], (404, {"detail": "gone"})]
    status, output = cvsap("request watch r1")
    assert status == 1
    assert "active  terminals 2  cost 2" in output
    assert "r1 was deleted" in output


def test_a_plan_shows_its_rivals(server, cvsap, request_in):
    rival = {"name": "unicast", "cost": 3, "fits": False, "violations": ["the root is over"]}
    server.answers["POST /plans?compare=true"] = [(200, request_in("active", comparison=[rival]))]
    status, output = cvsap(f"request plan {MULTICAST} --compare")
    assert status == 0
    assert "unicast 3 no the root is over" in " ".join(output.split())


def test_the_tables(server, cvsap, request_in):
    server.answers["GET /requests?state=active&limit=500"] = [
        (200, {"requests": [request_in("active")]})
    ]
    listed = " ".join(cvsap("request list --state active")[1].split())
    assert listed.endswith("r1 active multicast 10.0.0.1 239.1.1.1 2 2")
    shown = " ".join(cvsap("topology")[1].split())
    assert "Bern :smile::3 1,500.5 - 0" in shown
    assert "10.0.0.3 00:00:00:00:00:03 s3:1 yes" in shown
    assert json.loads(cvsap("topology --json")[1]) == server.answers["GET /topology"][0][1]


def test_what_is_down_is_shown_by_name_and_can_be_forgotten(server, cvsap):
    ((_, topology),) = server.answers["GET /topology"]
    gone, since = "f" * 16, "2025-01-02T03:04:05Z"
    link = {"from": S3, "from_port": 4, "to": gone, "to_port": 1, "since": since}
    switch = {"id": gone, "name": "Genf", "since": since}
    topology["down"] = {"switches": [switch], "links": [link], "hosts": []}
    server.answers["DELETE /topology/down"] = [(204, b"")]
    shown = " ".join(cvsap("topology")[1].split())
    assert shown.startswith("3 switches, 1 one-way links")
    assert shown.endswith(f"switch Genf {since} link s3:4 - Genf:1 {since}")
    assert cvsap("topology --forget-down")[0] == 0
    assert server.calls[1].line == "DELETE /topology/down"


def test_show_reads_twice_to_tell_whether_traffic_flows(server, cvsap, request_in):
    readings = [request_in("active", flowing=each) for each in (None, True)]
    server.answers["GET /requests/r1"] = [(200, each) for each in readings]
    assert "traffic flowing" in " ".join(cvsap("request show r1")[1].split())


@pytest.mark.parametrize(
    "words",
    [
        "10.0.0.1 10.0.0.2 s3 --rate 5 --site s7,cost=2,capacity=3",
        "--root 10.0.0.1 --terminal 10.0.0.2,s3 --rate-mbps 5 --site 7:2:3 --mode Multicast",
        "10.0.0.1 10.0.0.2 --terminal all --rate 5 --site 7 --site-cost 2 --site-capacity 3",
    ],
)
def test_a_request_is_spelt_as_the_offline_commands_spell_it(server, cvsap, request_in, words):
    server.answers["POST /plans"] = [(200, request_in("active", comparison=[]))]
    server.answers["POST /plans?compare=false"] = server.answers["POST /plans"]
    assert cvsap(f"request plan {words} --group 239.1.1.1 --json")[0] == 0
    assert server.calls[-1].body == {
        "mode": "multicast",
        "group": "239.1.1.1",
        "root": "10.0.0.1",
        "terminals": ["10.0.0.2", "10.0.0.3"],
        "rate_mbps": 5,
        "sites": [{"switch": 7, "cost": 2, "capacity": 3}],
    }


def test_switches_are_given_by_name_and_warnings_are_shown(server, cvsap, request_in):
    server.answers["GET /topology"][0][1]["switches"][2]["name"] = "Graz,AT"
    warned = request_in("solving", warnings=["no switch 9 is connected"])
    server.answers["POST /requests"] = [(202, warned)]
    line = "request create 10.0.0.1 graz,at --group 239.1.1.1 --no-wait"
    status, output = cvsap(f"{line} --site Graz,AT:4,9 --avoid 2 --avoid-link Graz,AT,s1")
    assert (status, "no switch 9 is connected" in output) == (0, True)
    (body,) = (call.body for call in server.calls if call.body)
    assert body["terminals"] == ["10.0.0.3"]
    assert body["sites"] == [{"switch": S3, "cost": 4}, {"switch": 9}]
    assert body["avoid"] == {"switches": [2], "links": [{"from": S3, "to": 1}]}
    assert "did you mean 'Graz,AT'" in cvsap(f"{line} --site GrazAT")[1]


def test_rebalance_shows_the_moves_and_fails_for_one_that_was_not_made(server, cvsap, request_in):
    link = {"from": S2, "from_port": 2, "to": S3, "to_port": 3, "capacity_mbps": None}
    plan = {
        "fullest_before": {**link, "reserved_mbps": 40},
        "fullest_after": {**link, "reserved_mbps": 20},
        "moves": [{"id": "r1", "solution": request_in("active")["solution"]}],
        "not_moved": [],
    }
    server.answers["POST /rebalance?dry_run=true"] = [(200, plan)]
    server.answers["POST /rebalance"] = [(200, {**plan, "not_moved": ["r2"]})]
    status, output = cvsap("rebalance --dry-run")
    assert (status, output.splitlines()[0]) == (0, "1 tree would move.")
    assert "Bern :smile: s3" in output
    assert output.split()[-3:-1] == ["s3:3", "20"]
    status, output = cvsap("rebalance")
    assert (status, output.split()[-1]) == (1, "r2")
