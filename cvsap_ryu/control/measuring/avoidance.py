"""Acts on loss: trees leave the place, or say where they lose packets, and try it again later."""

from cvsap_ryu.clock import Clock, Coalesced, every
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.deciding.journal import LOG
from cvsap_ryu.control.deciding.loop import Loop
from cvsap_ryu.control.measuring.stream import Stream
from cvsap_ryu.control.state.facts import Losing, Offered
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.topology import Hop, switch_name

SECONDS_TO_LEAVE = 2.0
"""A request that is still looking for a way round is not degraded before this."""
RELEASE_SECONDS = 1.0


class Avoidance:
    def __init__(self, clock: Clock, inventory: Inventory, loop: Loop) -> None:
        self._clock = clock
        self._inventory = inventory
        self._lossy = inventory.lossy
        self._loop = loop
        self._losing: dict[str, dict[Hop, float]] = {}
        """For each request, the links that lose its packets, and since when that is known."""
        self._began_at: dict[Hop, float] = {}
        self._to_leave: set[Hop] = set()
        self._leave_soon = Coalesced(clock, 0.01, self._leave)
        every(clock, RELEASE_SECONDS, self._release)

    def measured(self, request: Request, stream: Stream) -> None:
        now, (lossy, sound) = self._clock.now(), stream.verdicts()
        if not (lossy or stream.shadowed or request.losing or request.id in self._losing):
            return
        for hop, share in lossy.items():
            if self._lossy.report(hop, share, now):
                LOG.warning("%.1f%% of the packets are lost %s", 100 * share, self._place(hop))
                self._began_at[hop] = now
                self._to_leave.add(hop)
                self._leave_soon()
        # A new tree over the same link is taken to lose packets until it is seen not to.
        used = request.trees.live.tree.copies if request.trees.live else {}
        known = dict.fromkeys(lossy, now) | self._losing.pop(request.id, {})
        known = {
            hop: since
            for hop, since in known.items()
            if hop in used and hop in self._lossy.hops and hop not in sound
        }
        if known:
            self._losing[request.id] = known
        patience = SECONDS_TO_LEAVE if request.improving else 0
        staying = [hop for hop, since in known.items() if now > since + patience]
        losing: dict[Hop | str, str] = {
            sender: f"another app's flow takes the packets in switch {switch_name(gate.switch)}"
            for sender, gate in stream.shadowed.items()
        }
        losing.update((hop, f"packets are lost {self._place(hop)}") for hop in staying)
        if losing != request.losing:
            self._loop.post(request.id, Losing(losing))

    def _place(self, hop: Hop) -> str:
        source, target = (switch_name(port.switch) for port in hop)
        if hop.target.switch in self._lossy.switches:
            return f"in switch {target}, or on several links into it"
        return f"on link {source} -> {target}, or in the switch at its end"

    def _leave(self) -> None:
        hops, self._to_leave = self._to_leave, set()
        topology, ledger = self._inventory.topology, self._inventory.ledger
        for switch in self._lossy.switches & topology.switches.keys():
            hops.update(map(Hop.reversed, topology.hops_from(switch)))
        self._loop.post_all({id for hop in hops for id in ledger.holders(hop)}, Offered())

    def _release(self) -> None:
        for id in self._losing.keys() - self._loop.requests.keys():
            del self._losing[id]
        if not (hops := self._lossy.release(self._clock.now())):
            return
        for hop in hops:
            LOG.info("link %s -> %s is tried again", *(switch_name(port.switch) for port in hop))
        # Trees that were solved before the loss began have weighed the link already.
        since, modelled = min(map(self._began_at.pop, hops)), self._loop.solves.modelled_at
        self._loop.post_all([id for id, at in modelled.items() if at >= since], Offered())
