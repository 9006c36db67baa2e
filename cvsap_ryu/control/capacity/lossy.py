"""The links that were seen to lose packets, and for how long trees keep off them."""

import math
from collections import Counter
from dataclasses import dataclass

from cvsap_ryu.network.topology import Hop

FIRST_PAUSE, LONGEST_PAUSE = 60.0, 3600.0
"""Then the link is tried again. Each time that it still loses packets, the pause doubles."""
FORGOTTEN_AFTER = 3600.0
MARKS_FOR_TOTAL_LOSS = 20


@dataclass
class _Record:
    marks: int = 0
    pause: float = 0.0
    until: float = -math.inf


class LossyLinks:
    def __init__(self) -> None:
        self.hops: dict[Hop, _Record] = {}
        self.switches: frozenset[int] = frozenset()
        """Those at the end of several lossy links, where the fault more likely lies."""
        self.version = 0
        self.alarms = 0
        self._records: dict[Hop, _Record] = {}

    def marks(self, hop: Hop) -> int:
        """A drained link has 1. One that loses packets is worse, and the more so the more."""
        record = self.hops.get(hop)
        return record.marks if record else int(hop.target.switch in self.switches)

    def report(self, hop: Hop, share: float, now: float) -> bool:
        """Whether this is news. The pause counts from the last report."""
        record, is_new = self._records.setdefault(hop, _Record()), hop not in self.hops
        if is_new:
            has_relapsed = now < record.until + FORGOTTEN_AFTER
            record.pause = min(LONGEST_PAUSE, 2 * record.pause) if has_relapsed else FIRST_PAUSE
            record.marks = 2 + round(share * MARKS_FOR_TOTAL_LOSS)
            self.alarms += 1
            self._set({**self.hops, hop: record})
        record.until = now + record.pause
        return is_new

    def release(self, now: float) -> list[Hop]:
        """Those whose pause is over."""
        if over := [hop for hop, record in self.hops.items() if record.until <= now]:
            self._set({hop: record for hop, record in self.hops.items() if hop not in over})
        return over

    def _set(self, hops: dict[Hop, _Record]) -> None:
        ends = Counter(hop.target.switch for hop in hops)
        self.hops, self.switches = hops, frozenset(s for s, count in ends.items() if count > 1)
        self.version += 1
