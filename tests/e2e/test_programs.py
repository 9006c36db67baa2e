"""The demo, the lab's prompt and the scenarios, run as a user runs them."""

import json
import os
import pty
import re
import select
import signal
import subprocess
import sys

import httpx
import psutil
import pytest

from cvsap_ryu.lab import wait_until
from tests.e2e.support import CVSAP, REPOSITORY, run

SCENARIOS = {
    "link_failure.py": r"controller: \d+ packets lost.*\n.*controller dead: \d+ packets lost",
    "live_live.py": r"share 0 links(?s:.*): [1-9]\d* lost on red, 0 on blue",
    "live_tv.py": r"Warsaw: (\d+) of \1 packets",
    "lossy_link.py": r"now takes 1 -> 4 -> 3 -> 2 .*\n200 of the next 200.*\n.*off 1 -> 2\n$",
    "telemetry.py": r"sent 1200 packets.\nThe collector got \d\d?, and they add up to 1200",
    "urgent_stream.py": r"round: 6 ms, 0 lost\n.*degraded.*displaced.*\n.*100 of 100",
}


@pytest.mark.parametrize(
    "scenario", sorted(path.name for path in (REPOSITORY / "mininet_scenarios").glob("*.py"))
)
def test_scenario(scenario, tmp_path):
    result = run(sys.executable, REPOSITORY / "mininet_scenarios" / scenario, cwd=tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert re.search(SCENARIOS[scenario], result.stdout)


def test_the_demo_reports_exact_delivery_and_fewer_packets(tmp_path):
    home = {**os.environ, "HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    result = run(*CVSAP, "demo", cwd=tmp_path, env=home, stdin=subprocess.DEVNULL)
    assert (result.returncode, result.stderr) == (0, "")
    text = result.stdout.replace(",", "")
    assert len(re.findall(r"10\.0\.0\.\d+ at .* 200 +0 +0 +0 +exact", text)) == 8
    counted, paid_for, unicast = map(
        int, re.search(r"all links +(\d+) +(\d+) +(\d+)", text).groups()
    )
    assert 0 < counted == paid_for < unicast
    assert re.search(r"without agents +800 +800 +800 +exact", text)
    assert re.search(r"with agents +800 +\d\d? +800 +exact", text)
    assert list(tmp_path.iterdir()) == []


def test_the_demo_fails_when_a_packet_is_lost():
    lossy = """
from cvsap_ryu.cli.main import main
from cvsap_ryu.lab import Lab
stream = Lab.stream
def over_a_deaf_host(lab, *arguments, **options):
    lab.sandbox.run(*"tc qdisc add dev s3-eth1 root pfifo limit 0".split())
    return stream(lab, *arguments, **options)
Lab.stream = over_a_deaf_host
main()
"""
    result = run(sys.executable, "-c", lossy, "demo", "line:3")
    assert result.returncode == 1
    assert re.search(r"10.0.0.3 at s3 +0 +200 +0 +0 +WRONG", result.stdout)
    assert "delivery was not exact" in result.stderr


def test_ctrl_c_ends_the_demo_and_all_that_it_started():
    demo = psutil.Popen([*CVSAP, "demo", "ring:4"], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    demo.stdout.readline()
    started = demo.children(recursive=True)
    demo.send_signal(signal.SIGINT)
    _, errors = demo.communicate(timeout=60)
    assert demo.returncode != 0
    assert b"Traceback" not in errors
    assert len(started) > 10
    assert [process for process in started if process.is_running()] == []


def test_the_prompt_takes_a_script():
    script = """
        h1 ping -c1 h3
        agent h2
        agent h99
        probe h1
        cvsap request create h1 h3 h4 --port 8125 --function statsd --root-capacity 1
        drain s1 s3
        drain s3 s4
        undrain s3 s4
        dpctl dump-flows
        sh ovs-vsctl list-br
    """
    result = run(*CVSAP, "lab", "line:4", "--port", "0", "--set", "token=t", input=script)
    assert (result.returncode, result.stderr) == (0, "")
    for expected in (
        "1 received",
        "no host h99",
        "usage: probe",
        "10.0.0.2 at s2  merges 2",
        "the lab has no link s1 - s3",
        "no other way for request",
        "cookie=0xc5a9",
        "s1\ns2\ns3\ns4\n",
    ):
        assert expected in result.stdout


@pytest.fixture
def terminal():
    """`cvsap lab` on a terminal: a function that types, and reads up to a pattern."""
    ours, theirs = pty.openpty()
    command = ["setsid", "--ctty", "--wait", *CVSAP, "lab", "ring:4", "--port", "0"]
    with subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs) as program:

        def type_and_expect(keys, pattern):
            os.write(ours, keys.encode())
            seen = bytearray()

            def found():
                while select.select([ours], [], [], 0)[0]:
                    seen.extend(os.read(ours, 65536))
                return re.search(pattern, seen.decode(errors="replace"), re.DOTALL)

            return wait_until(found, repr(pattern), 60)

        try:
            yield type_and_expect
            os.write(ours, b"exit\n")
            assert program.wait(30) == 0
        finally:
            program.kill()
            os.close(ours)
            os.close(theirs)


def test_a_lab_on_a_terminal_serves_the_users_browser_and_commands(terminal, tmp_path):
    url = terminal("", r"CVSAP_URL=([\w:/.]+).*mininet> ")[1]
    terminal("h1 ping h2\n", "icmp_seq=1")
    terminal("\x03", "packet loss.*mininet> ")
    assert "<html" in httpx.get(f"{url}/cvsap/", trust_env=False).text.lower()

    def cvsap(*arguments):
        result = run(*CVSAP, *arguments, env={**os.environ, "CVSAP_URL": url})
        assert result.returncode == 0, result.stderr
        return result.stdout

    made = cvsap("request", "create", "10.0.0.1", "10.0.0.3", "--group", "239.9.9.9", "--json")
    terminal("probe h1 239.9.9.9 h3\n", "h3: 100 of 100 received")
    (tmp_path / "live.json").write_text(cvsap("request", "export", json.loads(made)["id"]))
    offline = json.loads(cvsap("solve", str(tmp_path / "live.json"), "--json"))
    assert offline["cost"] == json.loads(made)["solution"]["cost"] == 2
