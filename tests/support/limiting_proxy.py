"""Stands between an Open vSwitch bridge and the controller, and enforces a lesser switch's limits.

It works on the bytes, and shares no code with the controller.
"""

import contextlib
import socket
import struct
import threading
from dataclasses import dataclass

from cvsap_ryu.lab import wait_until
from cvsap_ryu.lab.emulation import OPENFLOW_PORT

HELLO, ERROR, FEATURES_REQUEST, FEATURES, PACKET_IN, GROUP_MOD = 0, 1, 5, 6, 10, 15
QUESTION, ANSWER, METER_MOD = 18, 19, 29
FLOWS, GROUP_FEATURES, METER_FEATURES = 1, 8, 11
GROUP_ACTION, SET_FIELD, DELETE_METER = 22, 25, 2
HEADER = struct.Struct("!BBHI")


@dataclass
class Limits:
    meters: int | None = None
    chains: bool = True
    buckets_set_fields: bool = True
    careless: bool = False
    """Ignores cookies in questions, answers in one piece, and hangs up if that does not fit."""


class LimitingProxy:
    def __init__(self, lab, switch, limits):
        self.lab, self.switch, self.limits = lab, switch, limits
        self.refusals = self.overflows = self.largest_answer = self.meter_writes = 0
        self._sockets, self._auxiliary, self._parts = [], None, {}
        with lab.sandbox.network():
            self._server = socket.create_server(("127.0.0.1", 0))
        _in_background(self._accept)
        self._point(self._server.getsockname()[1])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._point(OPENFLOW_PORT)
        _hang_up(self._server, *self._sockets)

    def open_auxiliary(self):
        """From now on, packets go up on a second connection."""
        connection = self._dial()
        connection.sendall(_message(HELLO, 0))
        for kind, xid, _ in _messages(connection):
            if kind == FEATURES_REQUEST:
                features = struct.pack("!QIBB2xII", self.switch, 0, 1, 1, 0, 0)
                connection.sendall(_message(FEATURES, xid, features))
            elif kind == QUESTION:
                connection.sendall(_message(ANSWER, xid, struct.pack("!H6x", 13)))
                self._auxiliary = connection
                return

    def _point(self, port):
        def ups():
            return self.lab.controller.log().count(f"switch {self.switch:016x} is up")

        before, target = ups(), f'target="tcp:127.0.0.1:{port}"'
        self.lab.sandbox.run(
            "ovs-vsctl", "set", "Controller", f"s{self.switch}", target, "max_backoff=1000"
        )
        wait_until(lambda: ups() > before, "the switch to come back")
        self.lab.wait_until_ready()

    def _dial(self):
        with self.lab.sandbox.network():
            self._sockets.append(socket.create_connection(("127.0.0.1", OPENFLOW_PORT)))
        return self._sockets[-1]

    def _accept(self):
        while True:
            switch, _ = self._server.accept()
            self._sockets.append(switch)
            try:
                controller = self._dial()
            except ConnectionRefusedError:
                switch.close()
                continue
            for each in (switch, controller):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            lock = threading.Lock()
            _in_background(self._downwards, controller, switch, lock)
            _in_background(self._upwards, switch, controller, lock)

    def _downwards(self, controller, switch, lock):
        for kind, xid, body in _messages(controller):
            self.meter_writes += kind == METER_MOD
            if error := self._objection(kind, body):
                self.refusals += 1
                with lock:
                    controller.sendall(_message(ERROR, xid, struct.pack("!HH", *error)))
                continue
            if kind == QUESTION and body[1] == FLOWS and self.limits.careless:
                body[24:40] = bytes(16)
            switch.sendall(_message(kind, xid, body))
        _hang_up(switch)

    def _objection(self, kind, body):
        most = self.limits.meters
        # The bridge may hold a high id from before it was limited, and deleting that is no fault.
        writes_meter = kind == METER_MOD and body[1] != DELETE_METER
        if writes_meter and most is not None and int.from_bytes(body[4:8], "big") > most:
            return 12, 2  # invalid meter
        actions = set(_bucket_actions(body)) if kind == GROUP_MOD else set()
        if GROUP_ACTION in actions and not self.limits.chains:
            return 6, 5  # chaining unsupported
        if SET_FIELD in actions and not self.limits.buckets_set_fields:
            return 2, 0  # bad action type
        return None

    def _upwards(self, switch, controller, lock):
        for kind, xid, body in _messages(switch):
            if kind == ANSWER:
                self._describe_limits(body)
                if self.limits.careless:
                    self._parts[xid] = self._parts.get(xid, b"") + body[8:]
                    if body[3] & 1:
                        continue
                    body[8:] = self._parts.pop(xid)
                self.largest_answer = max(self.largest_answer, len(body))
                if len(body) + HEADER.size > 0xFFFF:
                    self.overflows += 1
                    break
            way = self._auxiliary if kind == PACKET_IN and self._auxiliary else controller
            with lock:
                way.sendall(_message(kind, xid, body))
        _hang_up(switch, controller)

    def _describe_limits(self, body):
        if body[1] == METER_FEATURES and self.limits.meters is not None:
            body[8:12] = self.limits.meters.to_bytes(4, "big")
        if body[1] == GROUP_FEATURES:
            figures = list(struct.unpack_from("!10I", body, 8))
            figures[1] &= ~0 if self.limits.chains else ~0b1100
            if not self.limits.buckets_set_fields:
                figures[6:] = [actions & ~(1 << SET_FIELD) for actions in figures[6:]]
            struct.pack_into("!10I", body, 8, *figures)


def _bucket_actions(group):
    at = 8
    while at < len(group):
        end, at = at + int.from_bytes(group[at : at + 2], "big"), at + 16
        while at < end:
            kind, length = struct.unpack_from("!HH", group, at)
            yield kind
            at += length


def _message(kind, xid, body=b""):
    return HEADER.pack(4, kind, HEADER.size + len(body), xid) + body


def _messages(connection):
    with contextlib.suppress(OSError):
        while len(head := connection.recv(HEADER.size, socket.MSG_WAITALL)) == HEADER.size:
            _, kind, length, xid = HEADER.unpack(head)
            size = length - HEADER.size
            yield kind, xid, bytearray(connection.recv(size, socket.MSG_WAITALL) if size else b"")


def _hang_up(*connections):
    for connection in connections:
        with contextlib.suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)


def _in_background(function, *arguments):
    def run():
        with contextlib.suppress(OSError):
            function(*arguments)

    threading.Thread(target=run, daemon=True).start()
