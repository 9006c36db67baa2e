"""Other people's StatsD servers on loopback, for the benchmark and the tests."""

import contextlib
import json
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.agent_rig import LOOPBACK, free_port

ETSY = Path(sys.prefix) / "etsy/node_modules/statsd/stats.js"
"""Where `make test` and `make benchmarks` install it."""
COLLECTD = shutil.which("collectd") or shutil.which("collectd", path="/usr/sbin")


@contextlib.contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def etsy(port, backend="exports.init = () => true", flush_ms=10_000):
    """Etsy's StatsD, once it listens. `backend` is the JavaScript that gets each flush."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "backend.js").write_text(backend)
        settings = {
            "address": LOOPBACK,
            "port": port,
            "mgmt_address": LOOPBACK,
            "mgmt_port": free_port(socket.SOCK_STREAM),
            "backends": [f"{folder}/backend.js"],
            "flushInterval": flush_ms,
        }
        Path(folder, "config.js").write_text(json.dumps(settings))
        command = ["node", ETSY, f"{folder}/config.js"]
        with running(command, stdout=subprocess.PIPE, text=True) as process:
            if not any("server is up" in line for line in process.stdout):
                raise RuntimeError("Etsy's StatsD did not start")
            yield process


@contextlib.contextmanager
def collectd(port):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "collectd.conf").write_text(
            f'BaseDir "{folder}"\nHostname "benchmark"\nFQDNLookup false\nLoadPlugin statsd\n'
            f'<Plugin statsd>\nHost "{LOOPBACK}"\nPort "{port}"\n</Plugin>\n'
        )
        command = [COLLECTD, "-f", "-C", f"{folder}/collectd.conf"]
        with running(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            yield process
