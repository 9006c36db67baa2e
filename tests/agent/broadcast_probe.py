"""Plays the switch for an agent with no controller address, and prints what it saw as JSON.

It must run in a network namespace of its own. Its arguments go to `cvsap agent`.
"""

import json
import select
import socket
import struct
import subprocess
import sys

from cvsap_ryu.agent.protocol import CONTROL_PORT, Start, Task, decode, encode

IPV4 = 0x0800
PATIENCE = 20


def make_link(number):
    """A host interface without a default route, and a raw socket on the far end of its cable."""
    commands = f"""
        link add host{number} type veth peer name switch{number}
        address add 10.0.{number}.1/24 dev host{number}
        link set host{number} up
        link set switch{number} up
    """
    subprocess.run(["ip", "-batch", "-"], input=commands, text=True, check=True)
    port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(IPV4))
    port.bind((f"switch{number}", IPV4))
    return port


def frame_to(mac, payload):
    udp = struct.pack("!4H", CONTROL_PORT, CONTROL_PORT, 8 + len(payload), 0) + payload
    words = [0x4500, 20 + len(udp), 0, 0, 0x4011, 0, 0, 0, 0xFFFF, 0xFFFF]
    words[5] = 0xFFFF - sum(words) % 0xFFFF
    return mac + b"\2\0\0\0\0\1" + struct.pack("!11H", IPV4, *words) + udp


def converse(ports):
    """Start a task through the last port, and report each port's heartbeats until it runs."""
    task = Task(9, 20_000, "sum", "10.0.1.2", 9000, 2, 2, 2, 1, None)
    seen = {}
    while readable := select.select(ports, [], [], PATIENCE)[0]:
        frame = readable[0].recv(2048)
        beat = decode(frame[42:])
        source, destination = map(socket.inet_ntoa, (frame[26:30], frame[30:34]))
        seen[readable[0].getsockname()[0]] = [
            source,
            destination,
            *struct.unpack("!HH", frame[34:38]),
        ]
        if readable[0] is ports[-1]:
            if beat.running == (task.id,):
                return seen
            ports[-1].send(frame_to(frame[6:12], encode(Start(beat.session, task))))
    raise TimeoutError


def main():
    if [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))]:
        sys.exit("this is not a fresh network namespace")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    ports = [make_link(0), make_link(1)]
    with subprocess.Popen([sys.executable, "-m", "cvsap_ryu", "agent", *sys.argv[1:]]) as agent:
        try:
            print(json.dumps(converse(ports)))
        finally:
            agent.kill()


if __name__ == "__main__":
    main()
