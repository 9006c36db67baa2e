import gc
import itertools
import weakref

import pytest

from cvsap_ryu import garbage
from tests.support.sim_clock import SimClock


class Cycle:
    def __init__(self):
        self.itself = self


@pytest.mark.parametrize(("load", "seconds"), [(0, 1), (1, garbage.MOST_BUSY_TICKS + 1)])
def test_cycles_are_freed_in_a_pause_or_after_a_while(monkeypatch, request, load, seconds):
    request.addfinalizer(gc.enable)
    request.addfinalizer(gc.unfreeze)
    monkeypatch.setattr("time.thread_time", itertools.count(step=load).__next__)
    clock = SimClock()
    garbage.GarbageCollector(clock)
    kept = Cycle()
    young, old = weakref.ref(Cycle()), weakref.ref(kept)
    clock.run(seconds - 0.5)
    assert young()
    clock.run(1)
    assert not young()
    del kept
    clock.run(5)
    assert old()
    monkeypatch.setattr(garbage, "FULL_COLLECTION_SECONDS", 5)
    clock.run(seconds)
    assert not old()
