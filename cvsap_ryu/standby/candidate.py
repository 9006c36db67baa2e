"""One controller among several: it stands by, leads when it is elected, and stands by again."""

import logging
import math
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol
from urllib.parse import urlsplit

from cvsap_ryu.clock import Action, Clock, pause
from cvsap_ryu.control.errors import StorageError
from cvsap_ryu.errors import InputError
from cvsap_ryu.standby.election import (
    LEASE_SECONDS,
    DeposedError,
    Standing,
    Tenure,
    campaign,
    read_standing,
    revoke,
)
from cvsap_ryu.standby.etcd import Etcd, EtcdError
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
_DECODED_AT_ONCE = 20


class Office(Protocol):
    """What the election moves. No method waits."""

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
        """While it is in office, even if etcd cannot confirm that now."""
        self.mirror: Mirror | None = None
        self._clock = clock
        self._etcd = etcd
        self._office = office
        self._start_system_thread = start_system_thread
        self._tenure: Tenure | None = None
        self._standing = Standing()
        self._trouble: str | None = None
        self._leader_seen_at = -math.inf
        self._progress = (-1, 0.0)
        """The mirror's revision, and when it last moved or was up to date."""
        self._pulse = time.monotonic()
        self._is_retiring = False

    @property
    def leads(self) -> bool:
        return bool(self.store and self._tenure and self._tenure.is_certain)

    @property
    def leader_url(self) -> str | None:
        if self.leads:
            return self.url
        # Our own address there is from our last life.
        return self._standing.url if self._standing.url != self.url else None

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
        """After a freeze, what we hold may be out of date. The next renewal tells."""
        if (tenure := self._tenure) and self.store and not tenure.is_certain:
            self._clock.wait_until(
                lambda: self.leads or self.store is None or bool(tenure.trouble), LEASE_SECONDS
            )

    def outranked(self, generation: int) -> None:
        """A switch knows a later leader. Only etcd can show that there is none. It yields."""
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
        """One round of it."""
        before = self._standing
        try:
            standing = self._standing = read_standing(self._etcd)
        except EtcdError:
            self._standing = Standing()
            raise
        self._office.stand_by(standing.numbers[1])
        if standing.leader:
            self._leader_seen_at = self._clock.now()
            if not before.leader or before.leader.created != standing.leader.created:
                LOG.info("standing by; %s leads", standing.url or "a copy of the store")
                self._clock.later(0, partial(self._watch_for_death, standing))
        mirror = self._current_mirror()
        deadline, had_leader = self._clock.now() + POLL_SECONDS, mirror.has_leader
        # It does not stand for election with a request that it cannot read.
        while mirror.decode(_DECODED_AT_ONCE):
            pause(self._clock, 0.001)
            if standing.leader and self._clock.now() > deadline:
                break
        if standing.leader:
            mirror.network()
            left = deadline - self._clock.now()
            self._clock.wait_until(lambda: had_leader and not mirror.has_leader, left)
            return None
        return None if self._is_retiring else campaign(self._etcd, standing, self.url)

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
        self.mirror = Mirror(self._etcd, self.mirror)
        self._clock.later(0, self.mirror.follow)
        return self.mirror

    def _lead(self, tenure: Tenure) -> None:
        self._tenure, self._pulse = tenure, time.monotonic()
        self._start_system_thread(partial(self._keep_lease, tenure))
        try:
            store = self._take_up(tenure)
            while not tenure.is_lost:
                self._pulse = time.monotonic()
                self._note(tenure.trouble)
                store.release()
                self._clock.wait_until(lambda: tenure.is_lost, POLL_SECONDS / 2)
            LOG.info("no longer the leader")
        finally:
            self._tenure, self.store, self._standing = None, None, Standing()
            self._office.stand_by(tenure.generation)
            tenure.resign()

    def _take_up(self, tenure: Tenure) -> EtcdStore:
        assert self.mirror
        mirror: Mirror = self.mirror
        if not self._clock.wait_until(lambda: mirror.revision >= tenure.revision, CATCH_UP_SECONDS):
            mirror = self._load()
        mirror.stop()
        self.mirror = None
        is_fresh = self._clock.now() < self._leader_seen_at + FRESH_SECONDS
        store = EtcdStore(self._clock, tenure, mirror, is_fresh)
        self._office.take_up(store)
        self._office.claim_switches(tenure.generation)
        LOG.info("leading, in generation %d", tenure.generation)
        self.store = None if self._is_retiring else store
        return store

    def _keep_lease(self, tenure: Tenure) -> None:
        """On a system thread, since taking up many requests can outlast a lease."""
        etcd = Etcd(self._etcd.access)
        try:
            while not tenure.is_lost and time.monotonic() < self._pulse + HUNG_SECONDS:
                tenure.renew(etcd)
                time.sleep(POLL_SECONDS)
        finally:
            tenure.is_lost = True
            etcd.close()

    def _watch_for_death(self, standing: Standing) -> None:
        """A leader's port that was open and now refuses us shows that its process has gone.

        That saves waiting for its lease. A mistake costs a change of leader, and nothing else.
        """
        assert standing.leader
        was_open, leader = False, standing.leader
        while (now := self._standing.leader) and now.created == leader.created and standing.url:
            try:
                with socket.create_connection(_address(standing.url), LEASE_SECONDS) as line:
                    was_open = True
                    line.settimeout(HUNG_SECONDS)
                    line.recv(1)
            except ConnectionRefusedError:
                if was_open:
                    LOG.info("the leader's process has gone")
                    revoke(self._etcd, leader.lease)
                    return
            except (OSError, ValueError):
                pass
            pause(self._clock, 0.02 if was_open else POLL_SECONDS)

    def _note(self, trouble: str | None) -> None:
        if trouble and trouble != self._trouble:
            LOG.error("%s", trouble)
        elif self._trouble and not trouble:
            LOG.info("etcd is back")
        self._trouble = trouble


def _address(url: str) -> tuple[str, int]:
    parts = urlsplit(url)
    return parts.hostname or "", parts.port or (443 if parts.scheme == "https" else 80)
