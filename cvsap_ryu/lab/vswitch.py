"""A private Open vSwitch."""

import os

from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.sandbox import FOLDER, Sandbox


def start_open_vswitch(sandbox: Sandbox) -> str:
    """Start the daemons, and return the datapath to use, as Mininet names it."""
    datapath = "kernel" if _has_kernel_datapath(sandbox) else "user"
    if datapath == "user" and not os.path.exists("/dev/net/tun"):
        raise LabError("the lab needs the openvswitch kernel module or /dev/net/tun")
    daemon = ("--detach", "--pidfile", "--log-file", "-vsyslog:off", "-vconsole:err")
    database = f"{FOLDER}/conf.db"
    sandbox.run("ovsdb-tool", "create", database)
    sandbox.run("ovsdb-server", database, f"--remote=punix:{FOLDER}/db.sock", *daemon)
    sandbox.run("ovs-vsctl", "--no-wait", "init")
    sandbox.run("ovs-vswitchd", *daemon, *(["--disable-system"] if datapath == "user" else []))
    return datapath


def _has_kernel_datapath(sandbox: Sandbox) -> bool:
    try:
        sandbox.run("ovs-dpctl", "add-dp", "trial")
    except LabError:
        return False
    sandbox.run("ovs-dpctl", "del-dp", "trial")
    return True
