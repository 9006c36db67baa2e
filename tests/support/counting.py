"""Streams and counters for the simulated world, with the lag that real counters have."""

import random

from cvsap_ryu.clock import every
from tests.support.fake_network import ip
from tests.support.world import GROUP

TICK = 0.1


class Sender:
    """Sends `rate` packets a second. One journey through the switches stands for several."""

    def __init__(self, world, rate, root=1, group=GROUP):
        self.rate, self.sent, self.journeys = rate, 0, []
        self._world, self._ends, self._due = world, (ip(root), group), 0.0
        every(world.clock, TICK, self._tick)

    def _tick(self):
        packets, self._due = divmod(self._due + self.rate * TICK, 1)
        if packets:
            self.burst(int(packets))

    def burst(self, packets):
        self.sent += packets
        self.journeys.append(self._world.net.send(*self._ends, packets=packets))


def let_counters_lag(world, seed=0):
    """Each switch brings its counters up to date twice a second, by a clock of its own.

    Returns the set of switches that have stopped doing so, for the test to change.
    """
    chance, shown, starved = random.Random(seed), {}, set()
    up_to_date = world.counts

    def update(switch):
        if switch not in starved:
            shown[switch] = up_to_date(switch)
        world.clock.later(chance.uniform(0.5, 0.51), lambda: update(switch))

    for switch in world.net.switches:
        world.clock.later(chance.uniform(0, 0.5), lambda switch=switch: update(switch))
    world.counts = lambda switch: {
        key: shown.get(switch, {}).get(key, (0, 0)) for key in world.net.switches[switch].packets
    }
    return starved
