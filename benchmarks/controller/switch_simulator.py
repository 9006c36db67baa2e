"""A grid of switches that speak just enough OpenFlow 1.3, over loopback, with one host on each.

Run as `python -m benchmarks.controller.switch_simulator ROWS COLUMNS PORT PACKETS`. Every flow
counts so many packets a second. Twice a second it prints how many flows and groups there are.
"""

import asyncio
import struct
import sys
import time

HELLO, ECHO, FEATURES, PACKET_IN, FLOW_REMOVED, PACKET_OUT = 0, 2, 5, 10, 11, 13
FLOW_MOD, GROUP_MOD, MULTIPART, BARRIER = 14, 15, 18, 20
FLOWS, PORT_COUNTERS, GROUPS, GROUP_FEATURES, PORT_DESCRIPTION = 1, 4, 7, 8, 13
PACKET_BYTES = 100
PART_BYTES = 65_000
HOST_PORT, NO_BUFFER = 1, 0xFFFFFFFF
MATCHES_LLDP = bytes.fromhex("80000a0288cc")
HEADER = struct.Struct("!BBHI")


def host_address(switch):
    return (10 << 24 | switch).to_bytes(4, "big")


class Switch(asyncio.Protocol):
    def __init__(self, dpid, packets_a_second):
        self.packets_a_second = packets_a_second
        self.dpid, self.peers, self.flows, self.groups = dpid, {HOST_PORT: None}, {}, {}
        self.transport, self.unread = None, b""
        self.mirror = None
        """The flow that sends LLDP back: the destination that it matches, and what it sets."""

    def connection_made(self, transport):
        self.transport = transport
        self.send(HELLO, 0)

    def data_received(self, data):
        data, start = self.unread + data, 0
        while len(data) - start >= HEADER.size:
            _, kind, length, xid = HEADER.unpack_from(data, start)
            if len(data) - start < length:
                break
            self.handle(kind, xid, data[start + HEADER.size : start + length])
            start += length
        self.unread = data[start:]

    def send(self, kind, xid, body=b""):
        if self.transport:
            self.transport.write(HEADER.pack(4, kind, HEADER.size + len(body), xid) + body)

    def handle(self, kind, xid, body):
        if kind in (ECHO, BARRIER):
            self.send(kind + 1, xid, body)
        elif kind == FEATURES:
            self.send(kind + 1, xid, struct.pack("!QIBB2xII", self.dpid, 0, 1, 0, 0, 0))
        elif kind == MULTIPART and body[1] == FLOWS:
            self.list(xid, FLOWS, self.counted(self.flows_like(body[8:])))
        elif kind == MULTIPART and body[1] == GROUPS:
            self.list(xid, GROUPS, self.groups.values())
        elif kind == MULTIPART:
            self.send(kind + 1, xid, body[:2] + bytes(6) + self.describe(body[1]))
        elif kind == FLOW_MOD:
            self.change_flow(body)
        elif kind == GROUP_MOD and body[1] == 2:
            self.groups.pop(body[4:8], None)
        elif kind == GROUP_MOD:
            self.groups[body[4:8]] = len(body).to_bytes(2, "big") + body[2:]
        elif kind == PACKET_OUT:
            end = 16 + int.from_bytes(body[8:10], "big")
            for action in range(16, end, 16):
                self.emit(int.from_bytes(body[action + 4 : action + 8], "big"), body[end:])

    def flows_like(self, question):
        """All flows, those of one Ethernet type, or those with just that match and cookie."""
        cookie, match = question[16:24], question[32:]
        if match[3] == 4:
            return self.flows.values()
        if match[3] == 10 and not question[31]:  # the cookie is not exact
            return [flow for key, flow in self.flows.items() if match[4:10] in key]
        return [f for key, f in self.flows.items() if key[2:] == match and f[24:32] == cookie]

    def counted(self, flows):
        if not (packets := int(time.monotonic() * self.packets_a_second)):
            return flows
        counts = struct.pack("!QQ", packets, packets * PACKET_BYTES)
        return [flow[:32] + counts + flow[48:] for flow in flows]

    def list(self, xid, subject, entries):
        part = bytearray()
        for entry in entries:
            if len(part) + len(entry) > PART_BYTES:
                self.send(MULTIPART + 1, xid, struct.pack("!HH4x", subject, 1) + part)
                part.clear()
            part += entry
        self.send(MULTIPART + 1, xid, struct.pack("!HH4x", subject, 0) + part)

    def describe(self, subject):
        if subject == GROUP_FEATURES:
            return struct.pack("!10I", 0xF, 0xF, *[2**20] * 8)
        if subject == PORT_COUNTERS:
            octets = int(time.monotonic() * self.packets_a_second) * PACKET_BYTES
            return b"".join(struct.pack("!I28xQ72x", number, octets) for number in self.peers)
        if subject == PORT_DESCRIPTION:
            port = struct.Struct("!I4x6s2x16s8I")
            return b"".join(port.pack(n, b"", b"", *[0] * 6, 10**7, 10**7) for n in self.peers)
        return b""

    def change_flow(self, body):
        cookie, command, priority = body[:8], body[17], body[22:24]
        match = body[40 : 40 + (int.from_bytes(body[42:44], "big") + 7) // 8 * 8]
        if command == 0:
            head = struct.pack("!H10x2s10x8s16x", len(body) + 8, priority, cookie)
            self.flows[priority + match] = head + body[40:]
            if match[14:20] == MATCHES_LLDP:
                actions = body[48 + len(match) :]
                self.mirror = (match[8:14], actions[8:14] + actions[24:30])
        elif priority + match in self.flows:
            del self.flows[priority + match]
            self.send(FLOW_REMOVED, 0, cookie + priority + b"\2" + bytes(29) + match)

    def emit(self, port, frame):
        if self.peers[port]:
            switch, arrival = self.peers[port]
            if switch.mirror and frame[:6] == switch.mirror[0]:
                self.receive(port, switch.mirror[1] + frame[12:])
            else:
                switch.receive(arrival, frame)
        elif frame[12:14] == b"\x08\x06" and frame[38:42] == host_address(self.dpid):
            mac = b"\2\0" + host_address(self.dpid)
            answer = frame[12:20] + b"\0\2" + mac + frame[38:42] + frame[22:32]
            self.receive(HOST_PORT, frame[6:12] + mac + answer)

    def receive(self, port, frame):
        header = struct.pack(
            "!IHBBQHHII6x", NO_BUFFER, len(frame), 1, 0, 0, 1, 12, 0x80000004, port
        )
        self.send(PACKET_IN, 0, header + frame)


async def main(rows, columns, port, packets_a_second):
    switches = [Switch(number + 1, packets_a_second) for number in range(rows * columns)]
    for at, switch in enumerate(switches):
        right = switches[at + 1 : at + 2] if (at + 1) % columns else []
        for other in right + switches[at + columns : at + columns + 1]:
            near, far = len(switch.peers) + 1, len(other.peers) + 1
            switch.peers[near], other.peers[far] = (other, far), (switch, near)
    for switch in switches:
        await asyncio.get_running_loop().create_connection(lambda s=switch: s, "127.0.0.1", port)
    while True:
        print(sum(len(s.flows) for s in switches), sum(len(s.groups) for s in switches), flush=True)
        await asyncio.sleep(0.5)


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
