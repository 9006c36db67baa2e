"""Holds a new stream's packets until its tree stands, and then sends them down it.

The stream is kept coming to the controller by a flow above the tree's gate. A switch cannot make a
packet wait, so one that is still on its way through us when that flow goes may be overtaken. The
flow therefore goes in a pause of the stream, once the backlog is gone. Frames for everybody from a
new port wait for the flood tree in the same way.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import partial

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.topology import Port
from cvsap_ryu.openflow.packets.limits import PacketLimits
from cvsap_ryu.openflow.packets.token_bucket import TokenBucket
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.compiler import output
from cvsap_ryu.rules.entries import CONTROLLER, TRANSIENT_COOKIE, Flow, Match, Rank
from cvsap_ryu.rules.reconciler import Reconciler

HOLD_SECONDS = 5
MOST_STREAMS, MOST_FRAMES_OF_A_STREAM, MOST_BYTES = 2000, 2048, 16 << 20
FRAMES_AT_ONCE, BATCH_SECONDS = 32, 0.003
"""Spares the links' queues. A barrier would not do: its answer waits behind the stream itself."""
LONGEST_LAG_SECONDS = 0.1
PAUSE_SECONDS = 0.01
PATIENCE_SECONDS, LAST_CHANCE_SECONDS = 1.0, 0.2
"""How long such a pause is awaited, and after that one as short as the switch's answer."""
PASSED_PER_SECOND = 2000
"""What the controller will carry meanwhile, of all streams together."""


@dataclass(eq=False)
class _Stream:
    port: Port
    gate: Match
    frames: deque[bytes] = field(default_factory=deque)
    arrivals: int = 0
    in_batch: int = 0
    released_at: float | None = None
    is_diverted: bool = False


class FirstPackets:
    def __init__(
        self, clock: Clock, reconciler: Reconciler, switches: Switches, limits: PacketLimits
    ) -> None:
        self._clock = clock
        self._reconciler = reconciler
        self._switches = switches
        self._limits = limits
        self._streams: dict[tuple[int, Match], _Stream] = {}
        self._bytes = 0
        self._budget = TokenBucket(PASSED_PER_SECOND, PASSED_PER_SECOND)

    def passes_on(self, port: Port, gate: Match, frame: bytes) -> bool:
        """Forwards a frame that is diverted though its tree stands. No rate limit counts it."""
        stream = self._streams.get((port.switch, gate))
        if stream is None or stream.released_at is None or not stream.is_diverted:
            return False
        self.hold(port, gate, frame)
        if not self._budget.spend(1, self._clock.now()):
            self.stop_diverting(port, gate)
        return True

    def hold(self, port: Port, gate: Match, frame: bytes, in_order: bool = True) -> None:
        """`gate` is the match of the flow that will let this frame into its tree."""
        stream = self._streams.get((port.switch, gate))
        if stream is None and len(self._streams) < MOST_STREAMS:
            stream = self._begin(port, gate, in_order)
        is_full = self._bytes + len(frame) > MOST_BYTES
        if stream is None or is_full or len(stream.frames) >= MOST_FRAMES_OF_A_STREAM:
            self._limits.drop("not_held")
            self.stop_diverting(port, gate)
            return
        stream.frames.append(frame)
        stream.arrivals += 1
        self._bytes += len(frame)
        self._release(stream)

    def discard(self, port: Port, gate: Match) -> None:
        if stream := self._streams.get((port.switch, gate)):
            self.stop_diverting(port, gate)
            self._drop_frames(stream)

    def stop_diverting(self, port: Port, gate: Match) -> None:
        stream = self._streams.get((port.switch, gate))
        if stream and stream.is_diverted:
            stream.is_diverted = False
            if connection := self._switches.connections.get(port.switch):
                connection.remove_flow(gate._replace(priority=Rank.HELD_STREAM))

    def _begin(self, port: Port, gate: Match, in_order: bool) -> _Stream:
        stream = self._streams[port.switch, gate] = _Stream(port, gate)
        self._clock.later(HOLD_SECONDS, partial(self._end, stream))
        self._reconciler.watch(port.switch, gate, partial(self._release, stream))
        connection = self._switches.connections.get(port.switch)
        if in_order and connection and not self._reconciler.wants(port.switch, gate):
            stream.is_diverted = True
            match = gate._replace(priority=Rank.HELD_STREAM)
            flow = Flow(port.switch, match, output(CONTROLLER), TRANSIENT_COOKIE)
            connection.add_flow(flow, HOLD_SECONDS)
        return stream

    def _release(self, stream: _Stream) -> None:
        gate = self._reconciler.wanted(stream.port.switch, stream.gate)
        connection = self._switches.connections.get(stream.port.switch)
        if stream.in_batch == FRAMES_AT_ONCE or not (isinstance(gate, Flow) and connection):
            return
        for _ in range(min(len(stream.frames), FRAMES_AT_ONCE - stream.in_batch)):
            stream.in_batch += 1
            frame = stream.frames.popleft()
            self._bytes -= len(frame)
            if gate.actions:
                connection.send_frame_as(frame, stream.port.number, gate.actions)
        if stream.in_batch == FRAMES_AT_ONCE:
            self._clock.later(BATCH_SECONDS, partial(self._next_batch, stream))
        if stream.released_at is None:
            stream.released_at = self._clock.now()
            self._await_pause(stream, stream.released_at + PATIENCE_SECONDS)

    def _await_pause(self, stream: _Stream, deadline: float) -> None:
        arrivals, connection = stream.arrivals, self._switches.connections.get(stream.port.switch)
        asked = self._clock.now()

        def decide() -> None:
            # If we fall behind the stream, carrying it any longer only makes matters worse.
            is_late = self._clock.now() > min(
                asked + LONGEST_LAG_SECONDS, deadline + LAST_CHANCE_SECONDS
            )
            has_paused = stream.arrivals == arrivals and not stream.frames
            if has_paused or (is_late and len(stream.frames) < FRAMES_AT_ONCE):
                self.stop_diverting(stream.port, stream.gate)
            else:
                self._await_pause(stream, deadline)

        if stream.is_diverted and connection:
            pause = PAUSE_SECONDS if self._clock.now() < deadline else 0
            # The barrier's answer comes behind every packet that the switch has sent up by then.
            self._clock.later(pause, partial(connection.barrier, decide))

    def _next_batch(self, stream: _Stream) -> None:
        stream.in_batch = 0
        self._release(stream)

    def _end(self, stream: _Stream) -> None:
        self.stop_diverting(stream.port, stream.gate)
        self._reconciler.unwatch(stream.port.switch, stream.gate)
        del self._streams[stream.port.switch, stream.gate]
        self._drop_frames(stream)

    def _drop_frames(self, stream: _Stream) -> None:
        self._limits.drop("not_held", len(stream.frames))
        self._bytes -= sum(map(len, stream.frames))
        stream.frames.clear()
