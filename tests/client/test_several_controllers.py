import json
import socket
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from cvsap_ryu.client import Client, RefusedError, UnreachableError, calls, endpoints


@pytest.fixture
def standby_of():
    """Makes a server that points every call to a URL."""
    with ExitStack() as stack:

        def make(leader):
            class Standby(BaseHTTPRequestHandler):
                def answer(self):
                    self.rfile.read(int(self.headers.get("Content-Length", 0)))
                    self.send_response(307)
                    self.send_header("Location", (leader or url) + self.path)
                    self.end_headers()
                    self.wfile.write(json.dumps({"detail": "a standby"}).encode())

                do_GET = do_POST = answer  # noqa: N815

                def log_message(self, *_):
                    pass

            server = stack.enter_context(HTTPServer(("127.0.0.1", 0), Standby))
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            stack.callback(server.shutdown)
            url = f"http://127.0.0.1:{server.server_port}"
            return url

        yield make


@pytest.fixture(params=["dead", "frozen"])
def lost(request, monkeypatch):
    monkeypatch.setattr(endpoints, "FIRST_ANSWER_SECONDS", 0.3)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if request.param == "frozen":
            port.listen()
        yield f"127.0.0.1:{port.getsockname()[1]}"


def test_a_standbys_word_is_followed_with_the_token_and_the_body(server, standby_of):
    server.answers["POST /requests"] = [(202, {"id": "r1"})]
    with Client(standby_of(server.url), "secret") as client:
        assert client.create({"mode": "multicast"}) == {"id": "r1"}
        assert client.url == server.url
    [call] = server.calls
    assert (call.headers["Authorization"], call.body) == ("Bearer secret", {"mode": "multicast"})


def test_a_call_passes_a_lost_controller_and_waits_out_an_election(server, lost):
    server.answers["POST /requests"] = [(503, {"detail": "no leader"}), (202, {"id": "r1"})]
    with Client(f"{lost}, {server.url}") as client:
        assert client.create({}) == {"id": "r1"}
    first, second = (call.headers["Idempotency-Key"] for call in server.calls)
    assert first == second


def test_a_deletion_whose_answer_was_lost_has_worked(server):
    server.answers["DELETE /requests/r1"] = [(503, {}), (404, {"detail": "no such request"})]
    with Client([server.url, server.url]) as client:
        client.delete("r1")
        with pytest.raises(RefusedError, match="no such request"):
            client.delete("r1")


def test_it_gives_up_with_the_best_reason(server, standby_of, lost):
    server.answers["GET /health"] = [(503, {"detail": "etcd is away"})]
    with (
        Client([server.url, lost], timeout=0.3) as client,
        pytest.raises(RefusedError, match="away"),
    ):
        client.health()
    with Client([lost, lost], timeout=0.3) as client, pytest.raises(UnreachableError, match=lost):
        client.health()
    circle = standby_of(None)
    with Client(circle, timeout=0.3) as client, pytest.raises(RefusedError, match="a standby"):
        client.health()


@pytest.mark.parametrize("status", [408, 500, 502, 503, 504, 521])
def test_a_proxy_without_its_controller_is_passed_over(server, proxy, status):
    proxy.answers["POST /requests"] = [(status, b"<h1>no upstream")]
    server.answers["POST /requests"] = [(202, {"id": "r1"})]
    with Client([proxy.url, server.url]) as client:
        assert (client.create({}), client.url) == ({"id": "r1"}, server.url)
        client.create({})
    first, repeated, another = (c.headers["Idempotency-Key"] for c in proxy.calls + server.calls)
    assert first == repeated != another


def test_one_url_is_asked_again_for_a_proxy_or_a_standby(server, proxy, standby_of):
    proxy.answers["POST /batches"] = [(502, b""), (503, {"detail": "no leader"}), (202, {"id": 1})]
    with Client(proxy.url) as client:
        assert client.create_batch([]) == {"id": 1}
    assert len({call.headers["Idempotency-Key"] for call in proxy.calls}) == 1
    server.answers["GET /health"] = [(503, {"detail": "no leader"})] * 3 + [(200, {})]
    with Client(standby_of(server.url)) as client:
        assert client.health() == {}


@pytest.mark.parametrize(("status", "count"), [(500, 2), (503, 1)])
def test_a_controllers_own_failure_is_not_repeated(server, status, count):
    server.answers["POST /requests"] = [(status, {"detail": "broken"})]
    with Client([server.url] * count) as client, pytest.raises(RefusedError, match="broken"):
        client.create({})
    assert len(server.calls) == 1


def test_every_url_is_tried_however_late_and_a_controller_is_quoted(server, proxy, monkeypatch):
    monkeypatch.setattr(endpoints, "ELECTION_SECONDS", 0)
    proxy.answers["GET /health"] = [(504, b"")]
    server.answers["GET /health"] = [(503, {"detail": "etcd is away"})]
    urls = [proxy.url, server.url, proxy.url]
    with Client(urls) as client, pytest.raises(RefusedError, match="etcd is away"):
        client.health()
    assert len(proxy.calls) == 2


def test_a_wait_and_its_events_move_to_the_next_leader(server, proxy, request_in, monkeypatch):
    monkeypatch.setattr(calls, "LISTEN_AGAIN_SECONDS", 0)
    solving, active = request_in("solving"), request_in("active")
    proxy.answers["GET /requests/r1"] = [(200, solving), (502, b"")]
    proxy.answers["GET /events?request=r1"] = [(200, b":\n\n")]
    proxy.answers["GET /events?kinds=request"] = [(502, b"")]
    events = [(200, f"event: request\ndata: {json.dumps(active)}\n\n".encode())]
    server.answers["GET /requests/r1"] = [(200, solving)]
    server.answers["GET /events?request=r1"] = server.answers["GET /events?kinds=request"] = events
    with Client([proxy.url, server.url]) as client:
        assert client.wait("r1", timeout=5) == active
    with Client([proxy.url, server.url]) as client:
        assert next(client.events()) == ("request", active)
