import json
import socket
import threading
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from cvsap_ryu.client import Client, RefusedError, UnreachableError, endpoints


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
    with Client(standby_of(None)) as client, pytest.raises(RefusedError, match="a standby"):
        client.health()
