"""When the controller's process runs Python's cycle collector.

Left to itself, the collector walks every tree again and again, in the midst of a burst of work.
Here it runs in a pause if there is one. What has survived once is frozen, and is walked again only
when memory has grown, or after a long time. Objects without cycles are freed at once, as always.
"""

import gc
import sys
import time

from cvsap_ryu.clock import Clock, every

TICK_SECONDS = 1.0
IDLE_SHARE = 0.1
"""Of a core."""
MOST_BUSY_TICKS = 3
GROWTH_WHEN_IDLE, GROWTH_WHEN_BUSY = 1.25, 3.0
FULL_COLLECTION_SECONDS = 600


class GarbageCollector:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._processor_time = time.thread_time()
        self._busy_ticks = 0
        self._blocks, self._collected_at = sys.getallocatedblocks(), clock.now()
        """At the last full collection."""
        gc.disable()
        gc.freeze()
        every(clock, TICK_SECONDS, self._tick)

    def _tick(self) -> None:
        is_idle = time.thread_time() - self._processor_time < IDLE_SHARE * TICK_SECONDS
        self._busy_ticks += 1
        if is_idle or self._busy_ticks > MOST_BUSY_TICKS:
            self._busy_ticks = 0
            self._collect(is_idle)
        self._processor_time = time.thread_time()

    def _collect(self, is_idle: bool) -> None:
        growth = GROWTH_WHEN_IDLE if is_idle else GROWTH_WHEN_BUSY
        is_due = self._clock.now() > self._collected_at + FULL_COLLECTION_SECONDS
        is_full = is_due or sys.getallocatedblocks() > growth * self._blocks
        if is_full:
            gc.unfreeze()
        gc.collect()
        gc.freeze()
        if is_full:
            self._blocks, self._collected_at = sys.getallocatedblocks(), self._clock.now()
