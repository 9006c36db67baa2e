"""A standby's copy of what is in etcd, with each request's rules worked out in advance."""

from collections.abc import Mapping
from contextlib import suppress
from itertools import islice

from pydantic import ValidationError

from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.storage.head_start import Encoder, HeadStart
from cvsap_ryu.control.storage.sqlite_file import RECORD
from cvsap_ryu.errors import InputError
from cvsap_ryu.network.avoid import Avoid
from cvsap_ryu.standby.election import HEAD, LEADER, STORE, head_numbers
from cvsap_ryu.standby.etcd import Etcd, EtcdError
from cvsap_ryu.standby.known_network import KNOWN_NETWORK, KnownNetwork
from cvsap_ryu.standby.layout import DRAINS, NETWORK, REQUESTS, SERIAL, unpack
from cvsap_ryu.standby.memory import Mark, Memory

LOAD_SECONDS = 5.0


class Mirror:
    def __init__(
        self, etcd: Etcd, earlier: "Mirror | None" = None, encode: Encoder | None = None
    ) -> None:
        """Reads all as it was at one moment, and reuses what is decoded. Raises `EtcdError`."""
        pairs, self.revision = etcd.read("", LOAD_SECONDS)
        self.pairs = {pair.key: pair.value for pair in pairs}
        self.head_start: HeadStart = earlier.head_start if earlier else HeadStart(encode)
        self.is_following = True
        self._etcd = etcd
        self._records: dict[str, Record] = {}
        self._undecoded = {key for key in self.pairs if key.startswith(REQUESTS)}
        self._network = (b"", KnownNetwork())
        for key, record in earlier._records.items() if earlier else ():
            if (
                earlier
                and key not in earlier._undecoded
                and earlier.pairs[key] == self.pairs.get(key)
            ):
                self._records[key] = record
                self._undecoded.remove(key)

    @property
    def has_leader(self) -> bool:
        return LEADER in self.pairs

    @property
    def request_count(self) -> int:
        return sum(key.startswith(REQUESTS) for key in self.pairs)

    @property
    def mark(self) -> Mark:
        return _mark(self.pairs)

    def follow(self) -> None:
        """Returns when the watch breaks off or is stopped, and before it would copy a loss."""
        with suppress(EtcdError):
            for changes in self._etcd.watch("", self.revision):
                news = {
                    pair.key: None if is_deleted else pair.value for pair, is_deleted in changes
                }
                marked = {key: self.pairs.get(key) for key in (HEAD, STORE)} | news
                if not self.is_following or self.mark.is_lost_in(_mark(marked)):
                    break
                for key, value in news.items():
                    if value is not None:
                        self.pairs[key] = value
                    # A deletion without a new head is not the leader's, so the request is kept.
                    elif HEAD in news or key not in self._records:
                        self.pairs.pop(key, None)
                    if key.startswith(REQUESTS):
                        self._undecoded.add(key)
                if HEAD in news:
                    self.revision = changes[0][0].modified
        self.is_following = False

    def stop(self) -> None:
        self.is_following = False
        self._etcd.stop_watching()

    def decode(self, most: int | None = None) -> bool:
        """Whether more are left. Raises `InputError` for a request that cannot be read."""
        for key in list(islice(self._undecoded, most)):
            if earlier := self._records.pop(key, None):
                self.head_start.drop(earlier.serial)
            if key in self.pairs:
                try:
                    record = RECORD.validate_json(unpack(key, self.pairs))
                except ValidationError:
                    raise InputError(f"{key} in etcd is damaged") from None
                self.head_start.put(record)
                self._records[key] = record
            self._undecoded.remove(key)
        return bool(self._undecoded)

    def records(self) -> list[Record]:
        self.decode()
        return [self._records[key] for key in sorted(self._records)]

    def last_serial(self) -> int:
        return int(unpack(SERIAL, self.pairs)) if SERIAL in self.pairs else 0

    def drains(self) -> Avoid:
        if DRAINS not in self.pairs:
            return Avoid()
        try:
            return Avoid.model_validate_json(unpack(DRAINS, self.pairs))
        except ValidationError:
            raise InputError(f"{DRAINS} in etcd is damaged") from None

    def memory(self) -> Memory:
        return Memory(self.mark, self.records(), self.last_serial(), self.drains())

    def network(self) -> KnownNetwork:
        """Discovery can do without it, so one that cannot be read counts as empty."""
        if self.pairs.get(NETWORK, b"") != self._network[0]:
            known = KnownNetwork()
            with suppress(KeyError, ValueError):
                known = KNOWN_NETWORK.validate_json(unpack(NETWORK, self.pairs))
            self._network = (self.pairs.get(NETWORK, b""), known)
        return self._network[1]


def _mark(pairs: Mapping[str, bytes | None]) -> Mark:
    store = (pairs.get(STORE) or b"").decode(errors="replace")
    return Mark(store, head_numbers(pairs.get(HEAD))[0])
