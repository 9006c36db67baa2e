import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest


class Scripted(BaseHTTPRequestHandler):
    """Gives the answers listed for "METHOD path" in turn, and repeats the last."""

    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        call = f"{self.command} {self.path.removeprefix('/cvsap/v1')}"
        self.server.calls.append(
            SimpleNamespace(line=call, headers=self.headers, body=json.loads(body or "null"))
        )
        answers = self.server.answers.get(call, [(404, {"detail": f"nothing at {call}"})])
        status, document = answers.pop(0) if len(answers) > 1 else answers[0]
        data = document if isinstance(document, bytes) else json.dumps(document).encode()
        self.send_response(status)
        if call.startswith("GET /events") and status == 200:
            self.send_header("Content-Type", "text/event-stream")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = answer  # noqa: N815

    def log_message(self, *_):
        pass


def scripted_server():
    with HTTPServer(("127.0.0.1", 0), Scripted) as scripted:
        scripted.answers, scripted.calls = {}, []
        scripted.url = f"http://127.0.0.1:{scripted.server_port}"
        threading.Thread(target=scripted.serve_forever, args=(0.01,), daemon=True).start()
        yield scripted
        scripted.shutdown()


server = pytest.fixture(scripted_server, name="server")
proxy = pytest.fixture(scripted_server, name="proxy")


@pytest.fixture
def request_in():
    """Makes the API's document of a request in a state."""

    def document(state, **fields):
        s1, s2, s3 = (f"{number:016x}" for number in (1, 2, 3))
        solution = {"status": "optimal", "cost": 2, "lower_bound": 2, "gap": 0, "seconds": 0.01}
        paths = [[s1, s2], [s2, "10.0.0.2"], [s2, s3, "10.0.0.3"]]
        return {
            "id": "r1",
            "mode": "multicast",
            "root": "10.0.0.1",
            "terminals": ["10.0.0.2", "10.0.0.3"],
            "group": "239.1.1.1",
            "state": state,
            "reason": None,
            "improving": False,
            "solution": {**solution, "active_sites": [s2], "paths": paths}
            if state == "active"
            else None,
            "unreachable": [],
            "unprotected_links": [],
            "links": [],
            "entries": {"flows": 5, "groups": 1},
            "repairs": 0,
            "packets": {"entered": 0, "delivered": {}},
            **fields,
        }

    return document
