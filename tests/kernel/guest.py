"""Runs this folder's cases on Linux's own Open vSwitch datapath, whatever this machine has.

The kernel is Debian's user-mode Linux, an ordinary process. It sees this machine's files,
read-only, and has no network device. It has one slow core, so test behaviour in it, not speed.

    python -m tests.kernel.guest [PYTEST ARGUMENTS]
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[2]
KERNEL = "linux.uml"
CASES = ("tests/kernel/cases.py", "tests/kernel/lan_cases.py")
MODULES = ("ipv6", "veth", "openvswitch", "8021q", "bridge", "sch_netem", "bonding")

# The repository may itself lie under /tmp, which ovsdb-server must be able to write to.
_INIT = """#!/bin/sh
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/tmp CI=true PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mkdir -p /dev/pts /dev/shm
mount -t devpts devpts /dev/pts
for folder in /run /dev/shm /tmp; do mount -t tmpfs tmpfs $folder; done
for folder in {hidden}; do mkdir -p "$folder"; mount -t hostfs -o "ro,$folder" none "$folder"; done
mkdir -p /run/lib
ln -s /usr/lib/uml/modules /run/lib/modules
modprobe --dirname /run --all {modules}
ip link set lo up
cd {repository}
{command}
echo "guest status: $?"
echo o > /proc/sysrq-trigger
sleep 60
"""


def run_in_guest(*pytest_arguments):
    """Prints what pytest does, and returns its exit status."""
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "-p",
        "timeout",
        "--color=no",
    ]
    needed = {REPOSITORY, *(Path(path).resolve() for path in (sys.prefix, sys.base_prefix))}
    script = _INIT.format(
        hidden=shlex.join(str(path) for path in sorted(needed) if path.is_relative_to("/tmp")),
        modules=" ".join(MODULES),
        repository=shlex.quote(str(REPOSITORY)),
        command=shlex.join([*command, *CASES, *pytest_arguments]),
    )
    status = None
    with tempfile.TemporaryDirectory() as folder:
        init = Path(folder, "init")
        init.write_text(script)
        init.chmod(0o755)
        boot = (
            "mem=2G root=/dev/root rootfstype=hostfs rootflags=/ ro quiet con=null con0=null,fd:1"
        )
        # Its process namespace takes all of the guest's processes with it, if we are killed too.
        alone = "setpriv --pdeathsig KILL unshare --net --mount --pid --fork --kill-child"
        # Each system call goes to and fro between two processes, which is quicker on one core.
        alone += f" taskset --cpu-list {max(os.sched_getaffinity(0))}"
        memory = Path(folder, "memory")
        memory.mkdir()
        in_memory = ["sh", "-c", 'mount -t tmpfs tmpfs "$TMPDIR" && exec "$@"', "sh"]
        with subprocess.Popen(
            [*alone.split(), *in_memory, KERNEL, *boot.split(), f"init={init}"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env={"PATH": os.environ["PATH"], "HOME": folder, "TMPDIR": str(memory)},
            start_new_session=True,
        ) as guest:
            try:
                for line in guest.stdout:
                    print(line, end="", flush=True)
                    if ending := re.match(r"guest status: (\d+)", line):
                        status = int(ending[1])
            finally:
                guest.kill()
    return "the guest ended before its tests did" if status is None else status


if __name__ == "__main__":
    sys.exit(run_in_guest(*sys.argv[1:]))
