import contextlib
import json
import subprocess

import pytest

from benchmarks.agent_rig import CVSAP, LOOPBACK, PATIENCE, port_of
from cvsap_ryu.agent.vectors import Collector
from cvsap_ryu.cli.hosts.agent import agent
from cvsap_ryu.cli.hosts.collect import collect
from cvsap_ryu.cli.hosts.send import send
from cvsap_ryu.errors import InputError


@contextlib.contextmanager
def collecting(*arguments):
    command = [*CVSAP, "collect", *arguments, "--address", LOOPBACK, "--port", "0"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process, int(process.stderr.readline().split()[-1])
        finally:
            process.kill()


def test_a_repeated_send_from_one_host_is_a_duplicate(agents):
    with collecting("sum", "--rounds", "1", "--json") as (process, port):
        target = f"{LOOPBACK}:{agents[0].start('sum', port, 2, window=3600).port}"
        subprocess.run([*CVSAP, "send", target, "--round", "7", "--", "1", "-2.5"], check=True)
        send(target, 7, ["1", "-2.5"])
        other = [*CVSAP, "send", target, "--round", "7", "--id", "2", "--file", "-"]
        subprocess.run(other, input=b"[10, 20]", check=True)
        assert process.wait(PATIENCE) == 0
        assert json.loads(process.stdout.read()) == {
            "round": 7,
            "complete": True,
            "terminals": 2,
            "expected": 2,
            "contributors": [2, LOOPBACK],
            "values": [11, 17.5],
        }


def test_a_reliable_send_ends_with_0_only_if_it_was_confirmed(root):
    with collecting("sum", "--terminals", "1", "--rounds", "1") as (process, port):
        send(f"{LOOPBACK}:{port}", 7, ["1"], reliable=True)
        assert process.wait(PATIENCE) == 0
    options = [f"{LOOPBACK}:{port_of(root)}", "--round", "7", "--reliable", "--timeout", "0.1", "1"]
    failed = subprocess.run([*CVSAP, "send", *options], capture_output=True, text=True)
    assert failed.returncode == 1
    assert failed.stderr.startswith("cvsap: no confirmation of round 7 in 0.1 s")


def test_a_signal_prints_the_open_rounds_as_partial():
    with collecting("max", "--terminals", "2", "--rounds", "1", "--timeout", "99") as (run, port):
        send(f"{LOOPBACK}:{port}", 3, ["1.5", "2"])
        run.terminate()
        assert run.wait(PATIENCE) == 1
        assert run.stdout.read() == "round 3: PARTIAL, 1 of 2 terminals: 1.5 2\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["1.5\r\n-2\r\n\r\n3E2\r\n", "[1.5,\n -2, 300]\n", "1.5\t-2 300"])
def test_a_vector_is_read_from_a_file(tmp_path, text, encoding):
    (tmp_path / "vector").write_bytes(text.encode(encoding))
    with Collector("sum", 0, terminals=1, address=LOOPBACK) as collector:
        send(f"{LOOPBACK}:{collector.port}", 0, file=str(tmp_path / "vector"))
        assert collector.receive(PATIENCE).values.tolist() == [1.5, -2, 300]
        assert collector.receive(0) is None


@pytest.mark.parametrize(
    ("run", "cause"),
    [
        (lambda at: send(LOOPBACK, 0, ["1"]), "not HOST:PORT"),
        (lambda at: send(f"{LOOPBACK}:70000", 0, ["1"]), "not HOST:PORT"),
        (lambda at: send(at, 0), "either as arguments"),
        (lambda at: send(at, 0, ["1"], file="vector"), "either as arguments"),
        (lambda at: send(at, 0, file="absent"), "absent: No such file"),
        (lambda at: send(at, 0, ["1\n1,5"]), "line 2: '1,5' is not a number"),
        (lambda at: send(at, 0, ["[[1], [2]]"]), "flat"),
        (lambda at: send(at, 0, ["[1,5 2,5]"]), "commas between some numbers and blanks"),
        (lambda at: send(at, 0, ["[1, , 3]"]), "a comma with no number"),
        (lambda at: send(at, 0, ["1\u202f200\n3"]), "one number or two"),
        (lambda at: send(at, 0, ["[]"]), "no numbers"),
        (lambda at: send(at, 0, ["inf"]), "not a finite number"),
        (lambda at: send(at, 0, ["1"], terminal_id=-1), "terminal's id"),
        (lambda at: send(at, 0, ["1"], packets_per_second=0), "packets a second"),
        (lambda at: send(at, 0, ["1"], reliable=True, timeout=0), "the timeout"),
        (lambda at: collect("statsd", 0, address=LOOPBACK), "not one of sum"),
        (lambda at: collect("sum", 70000, address=LOOPBACK), "port 70000"),
        (lambda at: collect("sum", 0, terminals=0, address=LOOPBACK), "number of terminals"),
        (lambda at: collect("sum", 0, timeout=float("nan"), address=LOOPBACK), "timeout"),
        (lambda at: collect("sum", int(at.split(":")[1]), address=LOOPBACK), "already in use"),
        (lambda at: agent(["lo"], at), "cannot both"),
    ],
)
def test_bad_input_names_its_cause(root, run, cause):
    with pytest.raises(InputError, match=cause):
        run(f"{LOOPBACK}:{port_of(root)}")
