import json
import socket

import pytest

from cvsap_ryu.client import Client, RefusedError, UnreachableError, WaitError, is_settled
from cvsap_ryu.errors import InputError


@pytest.fixture
def client(server):
    with Client(server.url, token="secret") as connected:
        yield connected


def test_the_token_the_key_and_the_body_are_sent(server, client):
    server.answers["POST /requests"] = [(202, {"id": "r1"})]
    assert client.create({"mode": "multicast"}, idempotency_key="once") == {"id": "r1"}
    (call,) = server.calls
    assert call.body == {"mode": "multicast"}
    assert call.headers["Authorization"] == "Bearer secret"
    assert call.headers["Idempotency-Key"] == "once"


def test_a_problem_document_becomes_an_error(server, client):
    server.answers["POST /requests"] = [(422, {"title": "Bad", "detail": "group: is reserved"})]
    with pytest.raises(RefusedError, match="group: is reserved") as refusal:
        client.create({})
    assert refusal.value.status == 422


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        ((502, b"<h1>oops"), RefusedError, "Bad Gateway"),
        ((200, b"<h1>hello"), UnreachableError, "not a CVSAP controller"),
        ((200, b""), UnreachableError, "not a CVSAP controller"),
    ],
)
def test_another_server_is_told_from_a_controller(server, answer, error, message):
    server.answers["GET /health"] = [answer]
    with Client(server.url, timeout=0.3) as client, pytest.raises(error, match=message):
        client.health()


def test_a_closed_port_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with Client(address) as client, pytest.raises(UnreachableError, match=address):
            client.health()


def test_loopback_goes_past_any_proxy(server, monkeypatch):
    # The server is its own proxy, and would see a whole URL for a path.
    monkeypatch.setenv("http_proxy", server.url)
    monkeypatch.setenv("no_proxy", "")
    server.answers["GET /health"] = [(200, {"status": "ok"})]
    with Client(server.url) as client:
        assert client.health() == {"status": "ok"}


def test_a_list_follows_its_pages(server, client):
    first = "GET /requests?state=active&limit=500"
    server.answers[first] = [(200, {"requests": [{"id": "a"}], "next": "a"})]
    server.answers["GET /requests?state=active&after=a&limit=500"] = [
        (200, {"requests": [{"id": "b"}]})
    ]
    assert [found["id"] for found in client.requests(state="active", root=None)] == ["a", "b"]


def test_ids_stay_inside_their_path_segment(server, client):
    with pytest.raises(RefusedError):
        client.leave("r1", "../../x?y")
    for segment in ("", ".", ".."):
        with pytest.raises(InputError):
            client.leave("r1", segment)
    assert [call.line for call in server.calls] == ["DELETE /requests/r1/terminals/..%2F..%2Fx%3Fy"]


def test_wait_goes_on_until_the_final_tree(server, client, request_in):
    steps = [request_in("solving"), request_in("active", improving=True), request_in("active")]
    server.answers["GET /requests/r1"] = [(200, step) for step in steps]
    assert client.wait("r1") == steps[-1]


def test_wait_stops_at_a_failure_and_at_its_timeout(server, client, request_in):
    server.answers["GET /requests/r1"] = [(200, request_in("failed", reason="no room"))]
    with pytest.raises(WaitError, match="failed: no room"):
        client.wait("r1")
    assert client.wait("r1", is_settled)["state"] == "failed"
    server.answers["GET /requests/r1"] = [(200, request_in("solving"))]
    with pytest.raises(WaitError, match="is solving"):
        client.wait("r1", timeout=0)


def stream_of(*events):
    texts = (
        f"event: {kind}\ndata: {json.dumps(data, ensure_ascii=False)}\n\n" for kind, data in events
    )
    return [(200, ":\n\n".join(texts).encode())]


def test_wait_listens_instead_of_polling(server, client, request_in):
    steps = [request_in("solving"), request_in("installing"), request_in("active")]
    server.answers["GET /requests/r1"] = [(200, steps[0])]
    server.answers["GET /events?request=r1"] = stream_of(*(("request", each) for each in steps))
    assert client.wait("r1") == steps[-1]
    assert [call.line for call in server.calls] == ["GET /requests/r1", "GET /events?request=r1"]


@pytest.mark.parametrize(
    "answer", [(429, {"detail": "full"}), (200, b":\n\n"), (200, b"data: {\n\n")]
)
def test_wait_polls_where_events_are_refused_or_break_off(server, client, request_in, answer):
    steps = [request_in("solving"), request_in("installing"), request_in("active")]
    server.answers["GET /requests/r1"] = [(200, step) for step in steps]
    server.answers["GET /events?request=r1"] = [answer]
    assert client.wait("r1") == steps[-1]
    assert len(server.calls) == 4


def test_watch_gives_each_change_and_ends_with_the_deletion(server, client, request_in):
    first, second = request_in("active"), request_in("degraded", reason="a\u2028b")
    server.answers["GET /requests/r1"] = [(200, first), (404, {"detail": "gone"})]
    server.answers["GET /events?request=r1"] = stream_of(
        ("request", first), ("request", second), ("deleted", {"id": "r1"})
    )
    changes = client.watch("r1")
    assert [next(changes), next(changes)] == [first, second]
    with pytest.raises(RefusedError, match="gone"):
        next(changes)


def test_events_never_end_in_silence(server, client):
    server.answers["GET /events?kinds=health%2Cchanges"] = stream_of(("changes", {}))
    events = client.events(["health", "changes"])
    assert next(events) == ("changes", {})
    with pytest.raises(UnreachableError, match="ended"):
        next(events)


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "127.0.0.1:x", "127.0.0.1:99999"])
def test_a_bad_url_is_refused(url):
    with pytest.raises(InputError, match="URL"):
        Client(url)


def test_what_no_header_can_hold_is_refused_without_showing_the_token(server, client):
    with pytest.raises(InputError, match="token") as refusal:
        Client(server.url, "se\ncret")
    assert "cret" not in str(refusal.value)
    with pytest.raises(InputError, match="idempotency key"):
        client.create({}, idempotency_key="schlüssel")
