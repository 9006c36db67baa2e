"""One controller among several: it stands by, leads when it is elected, and stands by again."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol

from cvsap_ryu.clock import Action, Clock, pause
from cvsap_ryu.control.errors import StorageError
from cvsap_ryu.errors import InputError
from cvsap_ryu.rules.entries import Entry
from cvsap_ryu.standby.election import (
    LEASE_SECONDS,
    DeposedError,
    Standing,
    Tenure,
    WentBackError,
    bid,
    campaign,
    read_standing,
)
from cvsap_ryu.standby.etcd import Etcd, EtcdError
from cvsap_ryu.standby.leader_watch import LeaderWatch
from cvsap_ryu.standby.memory import UNFINISHED, Mark, Memory
from cvsap_ryu.standby.mirror import Mirror
from cvsap_ryu.standby.store import EtcdStore

LOG = logging.getLogger("cvsap")

POLL_SECONDS = 0.4
HUNG_SECONDS = 30.0
"""A leader whose green threads stand still for this long lets its lease run out."""
CATCH_UP_SECONDS = 0.3
STALLED_SECONDS = 1.0
FRESH_SECONDS = 10.0
"""A leader that was seen this recently has left a true picture of the network."""
LAST_WRITES_SECONDS = 1.0
BIDDING_SECONDS = LEASE_SECONDS
"""After etcd lost data, the election waits this long for all bids and the old lease to end."""
GIVE_IN_SECONDS = 30.0
"""A leader on another store is accepted after this long. A restored key would have expired."""
_DECODED_AT_ONCE = 20


class Office(Protocol):
    """The controller, as the election starts and stops it. No method yields."""

    def encode(self, entry: Entry) -> bytes: ...

    def take_up(self, store: EtcdStore) -> None: ...

    def claim_switches(self, generation: int) -> None: ...

    def stand_by(self, generation: int) -> None:
        """Drop all that `take_up` has made, if anything."""


class Candidate:
    def __init__(
        self,
        clock: Clock,
        etcd: Etcd,
        url: str,
        office: Office,
        start_system_thread: Callable[[Action], object],
    ) -> None:
        self.url = url
        self.store: EtcdStore | None = None
        """Set while it leads, even if etcd cannot confirm that now."""
        self.mirror: Mirror | None = None
        self._clock = clock
        self._etcd = etcd
        self._office = office
        self._start_system_thread = start_system_thread
        self._tenure: Tenure | None = None
        self._memory: Memory | None = None
        """Our records as the leader, or before etcd lost data. Kept until etcd has them too."""
        self._loss_seen_at: float | None = None
        self._stands_from = -math.inf
        self._watch: LeaderWatch | None = None
        self._standing = Standing()
        self._trouble: str | None = None
        self._leader_seen_at = -math.inf
        self._progress = (-1, 0.0)
        """The mirror's revision, and when it last moved or was up to date."""
        self._last_alive = time.monotonic()
        self._is_retiring = False

    @property
    def leads(self) -> bool:
        return bool(self.store and self._tenure and self._tenure.is_certain)

    @property
    def leader_url(self) -> str | None:
        if self.leads:
            return self.url
        # If etcd names our own URL, that key is from before our restart.
        return self._standing.url if self._standing.url != self.url else None

    @property
    def request_count(self) -> int:
        if self._memory:
            return len(self._memory.records)
        return self.mirror.request_count if self.mirror else 0

    @property
    def trouble(self) -> str | None:
        if self._tenure and self.store:
            return self._tenure.trouble or self.store.condition.error
        return self._trouble

    def run(self) -> None:
        while not self._is_retiring:
            try:
                if tenure := self._stand_by():
                    self._lead(tenure)
                self._note(None)
                continue
            except (EtcdError, InputError) as error:
                self._note(str(error))
            except Exception:
                LOG.exception("the election went wrong")
            pause(self._clock, POLL_SECONDS)

    def await_verdict(self) -> None:
        """After a freeze we may have been replaced. Waits until the lease's next renewal shows."""
        if (tenure := self._tenure) and self.store and not tenure.is_certain:
            self._clock.wait_until(
                lambda: self.leads or self.store is None or bool(tenure.trouble), LEASE_SECONDS
            )

    def outranked(self, generation: int) -> None:
        """A switch knows a higher generation. If etcd says that we lead, exceed it. It yields."""
        if tenure := self._tenure:
            try:
                tenure.outrank(generation)
            except (EtcdError, DeposedError):
                tenure.is_lost = True
            if not tenure.is_lost:
                self._office.claim_switches(tenure.generation)

    def retire(self) -> None:
        """Hand over for good. It yields."""
        self._is_retiring = True
        tenure, store, self.store = self._tenure, self.store, None
        if tenure and store:
            with suppress(StorageError):
                store.wait_until_stored(LAST_WRITES_SECONDS)
        if tenure:
            LOG.info("handing over")
            tenure.resign()

    def _stand_by(self) -> Tenure | None:
        """One round of following the leader, or of standing for election."""
        known = self._known()  # before the read, during which the mirror may advance
        try:
            standing = self._standing = read_standing(self._etcd)
        except EtcdError:
            self._standing, self._loss_seen_at = Standing(), None
            raise
        self._office.stand_by(standing.numbers[1])
        watch = self._watch_leader(standing)
        if known and known.is_lost_in(standing.mark):
            return self._after_loss(standing)
        self._loss_seen_at = None
        if standing.leader:
            self._leader_seen_at = self._clock.now()
        elif known is None:  # we may have started on an etcd that has just lost everything
            self._stands_from = self._clock.now() + BIDDING_SECONDS
        mirror = self._current_mirror()
        deadline, had_leader = self._clock.now() + POLL_SECONDS, mirror.has_leader
        # It does not stand for election with a request that it cannot read.
        while mirror.decode(_DECODED_AT_ONCE):
            pause(self._clock, 0.001)
            if standing.leader and self._clock.now() > deadline:
                break
        if watch:
            mirror.network()
            was_revoked = watch.has_revoked
            self._clock.wait_until(
                lambda: (had_leader and not mirror.has_leader) or watch.has_revoked > was_revoked,
                deadline - self._clock.now(),
            )
            return None
        if standing.is_outbid or self._clock.now() < self._stands_from or self._is_retiring:
            pause(self._clock, POLL_SECONDS / 2)
            return None
        return campaign(self._etcd, standing, self.url)

    def _known(self) -> Mark | None:
        known = self._memory or self.mirror
        return known.mark if known else None

    def _watch_leader(self, standing: Standing) -> LeaderWatch | None:
        leader = standing.leader
        if self._watch and not (leader and leader.lease == self._watch.lease):
            self._watch.stop()
            self._watch, self._loss_seen_at = None, None
        if leader and not self._watch:
            LOG.info("standing by; %s leads", standing.url or "a copy of the store")
            self._watch = LeaderWatch(self._clock, self._etcd, leader.lease, standing.url)
            self._loss_seen_at = None
        return self._watch

    def _after_loss(self, standing: Standing) -> Tenure | None:
        """One round after etcd lost data. The controller with the latest write is to lead."""
        now, mirror, self.mirror = self._clock.now(), self.mirror, None
        if mirror:
            mirror.stop()
            self._memory = mirror.memory()
        assert self._memory
        mark, since = self._memory.mark, self._loss_seen_at or now
        self._loss_seen_at = since
        if not self._memory.records and mark.store != standing.store:
            self._memory = None
            return None
        if standing.leader and standing.store != UNFINISHED and now > since + GIVE_IN_SECONDS:
            LOG.error("%s leads on another store, which now replaces what we held", standing.url)
            self._memory = None
            return None
        is_best = all(each.write <= mark.write for each in standing.bids)
        is_due = not standing.leader and now >= since + BIDDING_SECONDS
        if is_best and is_due and not self._is_retiring:
            return campaign(self._etcd, standing, self.url, lost=mark)
        bid(self._etcd, mark)
        raise WentBackError

    def _current_mirror(self) -> Mirror:
        mirror, now = self.mirror, self._clock.now()
        if mirror is None or not mirror.is_following:
            return self._load()
        if mirror.revision >= self._standing.revision or mirror.revision != self._progress[0]:
            self._progress = (mirror.revision, now)
        # A member that is frozen sends nothing, and does not hang up either.
        return self._load() if now > self._progress[1] + STALLED_SECONDS else mirror

    def _load(self) -> Mirror:
        if self.mirror:
            self.mirror.stop()
        known, mirror = self._known(), Mirror(self._etcd, self.mirror, self._office.encode)
        if known and known.is_lost_in(mirror.mark):
            raise WentBackError
        self.mirror, self._memory = mirror, None
        self._clock.later(0, self.mirror.follow)
        return self.mirror

    def _lead(self, tenure: Tenure) -> None:
        self._tenure, self._last_alive, self._loss_seen_at = tenure, time.monotonic(), None
        self._start_system_thread(partial(self._keep_lease, tenure))
        store = None
        try:
            store = self._take_up(tenure)
            while not tenure.is_lost:
                self._last_alive = time.monotonic()
                self._note(tenure.trouble)
                store.check()
                self._clock.wait_until(lambda: tenure.is_lost, POLL_SECONDS / 2)
            LOG.info("no longer the leader")
        finally:
            self._tenure, self.store, self._standing = None, None, Standing()
            self._memory = store.memory() if store else self._memory
            self._office.stand_by(tenure.generation)
            tenure.resign()

    def _take_up(self, tenure: Tenure) -> EtcdStore:
        is_fresh = self._clock.now() < self._leader_seen_at + FRESH_SECONDS
        store = EtcdStore(self._clock, tenure, self._memory or self._last_mirror(tenure), is_fresh)
        self._office.take_up(store)
        self.mirror, self._memory = None, None
        self._office.claim_switches(tenure.generation)
        LOG.info("leading, in generation %d", tenure.generation)
        self.store = None if self._is_retiring else store
        return store

    def _last_mirror(self, tenure: Tenure) -> Mirror:
        assert self.mirror
        mirror: Mirror = self.mirror
        if not self._clock.wait_until(lambda: mirror.revision >= tenure.revision, CATCH_UP_SECONDS):
            mirror = self._load()
        mirror.stop()
        return mirror

    def _keep_lease(self, tenure: Tenure) -> None:
        """On a system thread, since taking up many requests can outlast a lease."""
        etcd = Etcd(self._etcd.access)
        try:
            while not tenure.is_lost and time.monotonic() < self._last_alive + HUNG_SECONDS:
                tenure.renew(etcd)
                time.sleep(POLL_SECONDS)
        finally:
            tenure.is_lost = True
            etcd.close()

    def _note(self, trouble: str | None) -> None:
        if trouble and trouble != self._trouble:
            LOG.error("%s", trouble)
        elif self._trouble and not trouble:
            LOG.info("etcd is back")
        self._trouble = trouble
