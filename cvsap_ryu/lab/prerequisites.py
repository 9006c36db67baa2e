"""What a lab needs from the machine."""

import os
import shutil
import subprocess
import sys
import sysconfig

DEBIAN_PACKAGES = {
    "openvswitch-switch": ("ovs-vswitchd", "ovsdb-server", "ovsdb-tool", "ovs-vsctl", "ovs-ofctl"),
    "mininet": ("mnexec",),
    "ethtool": ("ethtool",),
    "iproute2": ("ip", "ss", "tc"),
    "iputils-ping": ("ping",),
    "net-tools": ("ifconfig",),
    "util-linux": ("unshare", "nsenter"),
    "mount": ("mount",),
}


def search_path() -> str:
    """PATH with our own commands, which sudo drops, and the administrator's."""
    folders = [sysconfig.get_path("scripts"), *os.get_exec_path(), "/usr/sbin", "/sbin"]
    return os.pathsep.join(folders)


def missing_prerequisites() -> str | None:
    """What keeps a lab from starting here and how to mend it, or None if nothing does."""
    if not sys.platform.startswith("linux"):
        return "the lab needs Linux, for its network namespaces"
    path = search_path()
    packages = [
        package
        for package, programs in DEBIAN_PACKAGES.items()
        if not all(shutil.which(program, path=path) for program in programs)
    ]
    needs = []
    if os.geteuid() != 0:
        needs.append("root rights (run it with sudo)")
    elif "util-linux" not in packages and not _may_unshare(path):
        needs.append("the right to make namespaces (in a container: --privileged)")
    if packages:
        needs.append(f"Debian packages (sudo apt-get install {' '.join(packages)})")
    return f"the lab needs {' and '.join(needs)}" if needs else None


def _may_unshare(path: str) -> bool:
    command = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "true"]
    return subprocess.run(command, env={"PATH": path}, capture_output=True).returncode == 0
