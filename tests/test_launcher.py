"""`ryu-manager` and the controller's start, on loopback."""

import http.client
import json
import os
import re
import signal
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager, suppress

import httpx
import pytest

from cvsap_ryu.lab import wait_until

LAUNCHER = [sys.executable, "-m", "cvsap_ryu.ryu_launcher"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def command(folder, settings="", api_port=0, openflow_port=None):
    (folder / "ryu.conf").write_text(f"[cvsap]\nstate_dir = {folder}/state\n{settings}\n")
    port = openflow_port or free_port()
    flags = (
        f"--ofp-listen-host 127.0.0.1 --ofp-tcp-listen-port {port} --ofp-ssl-listen-port {port} "
        f"--wsapi-host 127.0.0.1 --wsapi-port {api_port}"
    )
    return [*LAUNCHER, *flags.split(), "--config-file", str(folder / "ryu.conf"), "cvsap_ryu.app"]


@contextmanager
def running(folder, arguments, port):
    def listens():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    with (folder / "log").open("w") as log, subprocess.Popen(arguments, stderr=log) as process:
        try:
            wait_until(listens, "the controller to listen")
            yield process
        finally:
            process.terminate()


def test_a_ryu_that_the_user_has_comes_before_ours(tmp_path):
    (tmp_path / "ryu").mkdir()
    (tmp_path / "ryu" / "__init__.py").write_text("raise SystemExit('the own Ryu of the user')")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    theirs = subprocess.run([*LAUNCHER, "--version"], env=environment, capture_output=True)
    ours = subprocess.run([*LAUNCHER, "--version"], capture_output=True)
    assert b"the own Ryu of the user" in theirs.stderr
    assert (ours.stdout.strip(), ours.stderr) == (b"ryu-manager 4.34", b"")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("network_file = {folder}/absent.yaml", "absent.yaml: No such file"),
        ("igmp_groups = 10.0.0.0/8", "igmp_groups"),
        ("log_format = xml", "log_format"),
        ("no equals sign", "ryu.conf"),
    ],
)
def test_a_bad_start_says_why_without_a_traceback(tmp_path, settings, message):
    arguments = command(tmp_path, settings.format(folder=tmp_path))
    ended = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
    assert (ended.returncode, message in ended.stderr) == (2, True), ended.stderr
    assert "Traceback" not in ended.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_config_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    port = free_port()
    arguments = command(tmp_path, api_port=port)
    text = f"[CVSAP]\r\nState_Dir = {tmp_path}/Zürich\r\n"
    (tmp_path / "ryu.conf").write_bytes(text.encode(encoding))
    with running(tmp_path, arguments, port):
        assert (tmp_path / "Zürich" / "requests.sqlite3").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "Failed to find"), (".", "Is a directory"), ("binary", "not a text file")],
)
def test_a_config_file_that_cannot_be_read_is_named(tmp_path, name, message):
    (tmp_path / "binary").write_bytes(b"ELF\0\0\0")
    arguments = [*command(tmp_path), "--config-file", str(tmp_path / name)]
    ended = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
    assert (ended.returncode, message in ended.stderr) == (2, True), ended.stderr
    assert "Traceback" not in ended.stderr


@pytest.mark.parametrize("which", ["api_port", "openflow_port"])
def test_a_port_in_use_is_named(tmp_path, which):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        arguments = command(tmp_path, **{which: port})
        ended = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
    assert (ended.returncode, f"127.0.0.1:{port}" in ended.stderr) == (2, True), ended.stderr
    assert "Traceback" not in ended.stderr


def test_the_token_is_never_logged(tmp_path):
    port, token = free_port(), "s3cret$token"
    with running(tmp_path, [*command(tmp_path, f"token = {token}", port), "--verbose"], port):
        url = f"http://127.0.0.1:{port}/cvsap/v1/requests"
        answers = [
            httpx.get(url, headers={"Authorization": f"Bearer {given}"}, trust_env=False)
            for given in (token, token + "x")
        ]
    assert [answer.status_code for answer in answers] == [200, 401]
    assert "s3cret" not in (tmp_path / "log").read_text()


def test_a_body_needs_no_content_type(tmp_path):
    port = free_port()
    body = '{"mode": "multicast", "root": "10.0.0.1", "igmp": true, "group": "239.1.1.1"}'

    def post(headers):
        with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
            connection.request("POST", "/cvsap/v1/requests", body, headers)
            return connection.getresponse().status

    with running(tmp_path, command(tmp_path, api_port=port), port):
        assert [post({"content-type": "text/plain"}), post({})] == [415, 202]


BUSY_APP = """
import pathlib
from ryu.base.app_manager import RyuApp
from ryu.lib import hub

class Busy(RyuApp):
    def start(self):
        hub.spawn_after(0.5, self.work)
        return super().start()

    def work(self):
        pathlib.Path(__file__).with_suffix(".began").touch()
        while not pathlib.Path(__file__).with_suffix(".may-end").exists():
            pass
"""


@pytest.mark.parametrize("is_busy", [False, True])
def test_ctrl_c_ends_the_controller_whatever_it_is_doing(tmp_path, is_busy):
    port, app = free_port(), tmp_path / "busy.py"
    app.write_text(BUSY_APP)
    if not is_busy:
        app.with_suffix(".may-end").touch()
    arguments = ["env", "--default-signal=INT", *command(tmp_path, api_port=port), app]
    with running(tmp_path, arguments, port) as process:
        wait_until(app.with_suffix(".began").exists, "the app to work")
        process.send_signal(signal.SIGINT)
        app.with_suffix(".may-end").touch()
        assert process.wait(15) == 0
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_more_than_one_switch_can_connect_over_tls(tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "cert.pem", free_port()
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True)
    tls = ["--ctl-privkey", key, "--ctl-cert", certificate, "--ca-certs", certificate]
    context = ssl.create_default_context(cafile=certificate)
    context.load_cert_chain(certificate, key)
    context.check_hostname = False
    with running(tmp_path, command(tmp_path, openflow_port=port) + tls, port), ExitStack() as stack:
        for _ in range(2):
            plain = socket.create_connection(("127.0.0.1", port), timeout=30)
            switch = stack.enter_context(closing(context.wrap_socket(plain)))
            assert switch.recv(2) == b"\x04\x00"  # OpenFlow 1.3, hello


@pytest.mark.parametrize(
    "code", ["import cvsap_ryu", "from cvsap_ryu.cli.main import build_app as b; b()"]
)
def test_the_library_and_the_commands_load_neither_ryu_nor_eventlet(code):
    check = f"{code}; import sys; sys.exit(bool({{'ryu', 'eventlet'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


@pytest.mark.parametrize("form", ["text", "JSON"])
def test_every_line_of_the_log_has_a_time_and_a_level(tmp_path, form):
    port, settings = free_port(), f"log_format = {form}\ntoken = secret1\nread_token = secret2"
    with running(tmp_path, command(tmp_path, settings, port), port):
        url, reader = f"http://127.0.0.1:{port}/cvsap/v1/requests", "Bearer secret2"
        with httpx.Client(headers={"Authorization": reader}, trust_env=False) as api:
            assert (api.get(url).status_code, api.post(url).status_code) == (200, 403)
    lines = (tmp_path / "log").read_text().splitlines()
    if form == "JSON":
        lines = ["{time} {level} {message}".format(**json.loads(line)) for line in lines]
    assert any("loading app" in line for line in lines)
    for line in lines:
        assert re.match(r"\d{4}-\d\d-\d\dT[\d:.]{12}[+-]\d\d:\d\d (INFO|WARNING) ", line)
        assert "secret" not in line
