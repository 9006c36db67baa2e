"""A private Open vSwitch."""

import ctypes
import os
import socket
from contextlib import suppress

from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.sandbox import FOLDER, SO_RCVBUFFORCE, Sandbox

PORT_BUFFER_BYTES = 1 << 20
_PIDFD_GETFD = 438  # the same on every architecture but Alpha and MIPS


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


def enlarge_port_buffers(sandbox: Sandbox) -> None:
    """The userspace datapath holds 256 frames a port, and loses the rest when it runs late.

    It has no setting for that, so this borrows its sockets. Where the kernel refuses, they stay.
    """
    if (daemon := sandbox.process_named("ovs-vswitchd")) is None:
        return
    libc = ctypes.CDLL(None)
    with suppress(OSError), open(os.pidfd_open(daemon.pid), "rb", buffering=0) as handle:
        for number in os.listdir(f"/proc/{daemon.pid}/fd"):
            if (copy := libc.syscall(_PIDFD_GETFD, handle.fileno(), int(number), 0)) >= 0:
                _enlarge_if_a_port(copy)


def _enlarge_if_a_port(descriptor: int) -> None:
    try:
        borrowed = socket.socket(fileno=descriptor)
    except OSError:
        os.close(descriptor)
        return
    with borrowed:
        if borrowed.family == socket.AF_PACKET:
            borrowed.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, PORT_BUFFER_BYTES)


def _has_kernel_datapath(sandbox: Sandbox) -> bool:
    try:
        sandbox.run("ovs-dpctl", "add-dp", "trial")
    except LabError:
        return False
    sandbox.run("ovs-dpctl", "del-dp", "trial")
    return True
