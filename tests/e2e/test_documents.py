"""Runs the commands that the README, the tutorial and the recipe for real switches show.

All of a page's `sh` and `console` blocks form one shell script, which must not fail. In a
`console` block a command follows `$ `, a line after `mininet> ` is input for the last such
command, and every other line must appear in the output, where `...` stands for any text. A block
is left out if `<!-- untested: WHY -->` comes just before it. Other kinds of block are ignored.
"""

import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from cvsap_ryu.lab.sandbox import Sandbox
from cvsap_ryu.lab.vswitch import start_open_vswitch
from tests.e2e.support import REPOSITORY, require_lab

BLOCK = re.compile(r"^(<!-- untested: .+ -->\n+)?```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
PROMPT = "mininet> "
# What the reader of that page has: a management address, two cabled hosts, and time between steps.
STAGES = {
    "docs/real-switches.md": """
ip address add 192.0.2.10/32 dev lo
for n in 1 2; do
    ip netns add host$n
    ip link add eth$n type veth peer name eth0 netns host$n
    ip -n host$n address add 10.0.0.$n/24 dev eth0
    ip -n host$n link set eth0 up
done
ovs-vsctl() {
    if [ $1 = add-br ]; then set -- "$@" datapath_type=netdev; fi
    command ovs-vsctl "$@"
    while [ $1 = set-controller ] && ! .venv/bin/cvsap topology 2>&1 | grep -q Studio; do
        sleep 0.2
    done
}"""
}


def script_and_output(page):
    commands, expected = [], []
    for untested, kind, block in BLOCK.findall(page):
        if untested:
            continue
        if kind in ("sh", "bash"):
            commands.append([block])
        elif kind == "console":
            for line in block.replace("\\\n", "").splitlines():
                if line.startswith("$ "):
                    commands.append([line[2:]])
                elif line.startswith(PROMPT):
                    commands[-1].append(line.removeprefix(PROMPT))
                elif line.strip():
                    expected.append(line)
    return "\n".join(with_input(*command) for command in commands), expected


def with_input(command, *typed):
    if not typed:
        return command
    if re.search(r"\bmn ", command):
        # mn would pass its input on to a running command, so it gets the lines as a file.
        return f"printf '%s\\n' {shlex.join(typed)} > typed\n{command} --post typed < /dev/null"
    return f"printf '%s\\n' {shlex.join(typed)} | {command}"


def isolation(folder):
    """After an error mn deletes files in /tmp and the home folder, and it raises kernel limits."""
    needed = {Path(p).resolve() for p in (REPOSITORY, sys.prefix, sys.base_prefix, folder)}
    kept = [shlex.quote(str(path)) for path in sorted(needed) if path.is_relative_to("/tmp")]
    return "\n".join(
        [
            "mkdir /run/shared-tmp /run/home; mount --rbind /tmp /run/shared-tmp",
            "mount -t tmpfs tmpfs /tmp",
            *(
                f"mkdir -p {p}; mount --rbind {p.replace('/tmp', '/run/shared-tmp', 1)} {p}"
                for p in kept
            ),
            "mount --bind /proc/sys /proc/sys; mount -o remount,bind,ro /proc/sys",
            f"export HOME=/run/home; cd {shlex.quote(str(folder))}",
            'sudo() { "$@"; }',
        ]
    )


def appears(line, output):
    # A tree's branches may come in any order, which changes the lines that join them.
    parts = line.lstrip(" │├└─").split("...")
    pattern = ".*".join(re.escape(" ".join(part.split())) for part in parts)
    return any(re.search(pattern, " ".join(printed.split())) for printed in output.splitlines())


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", *STAGES])
def test_the_commands_work_and_print_what_the_page_shows(page, tmp_path):
    require_lab("curl", "iperf")
    script, expected = script_and_output((REPOSITORY / page).read_text(encoding="utf-8"))
    assert "cvsap" in script
    for folder in ("topologies", "mininet_scenarios", "docs"):
        shutil.copytree(REPOSITORY / folder, tmp_path / folder)
    (tmp_path / ".venv").mkdir()
    (tmp_path / ".venv" / "bin").symlink_to(sysconfig.get_path("scripts"))
    log = tmp_path / "output"
    with Sandbox() as sandbox, log.open("w") as sink:
        start_open_vswitch(sandbox)
        command = ["bash", "-e", "-c", f"{isolation(tmp_path)}\n{STAGES.get(page, '')}\n{script}"]
        status = sandbox.popen(command, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink).wait(
            200
        )
    output = log.read_text(errors="replace")
    print(output)
    assert status == 0
    assert not re.search(
        r"Traceback|^cvsap: |\*\*\* Unknown command|Caught exception", output, re.M
    )
    assert [line for line in expected if not appears(line, output)] == []
