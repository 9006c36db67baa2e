"""A standby's copy of what is in etcd, with each request's rules worked out in advance."""

from contextlib import suppress
from itertools import islice

from pydantic import ValidationError

from cvsap_ryu.control.rollout.trees import Trees
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.storage.recovery import stored_trees
from cvsap_ryu.control.storage.sqlite_file import RECORD
from cvsap_ryu.errors import InputError
from cvsap_ryu.standby.election import HEAD, LEADER
from cvsap_ryu.standby.etcd import Etcd, EtcdError
from cvsap_ryu.standby.known_network import KNOWN_NETWORK, KnownNetwork
from cvsap_ryu.standby.layout import NETWORK, REQUESTS, SERIAL, unpack

LOAD_SECONDS = 5.0


class Mirror:
    def __init__(self, etcd: Etcd, earlier: "Mirror | None" = None) -> None:
        """Reads all as it was at one moment, and reuses what is decoded. Raises `EtcdError`."""
        pairs, self.revision = etcd.read("", LOAD_SECONDS)
        self.pairs = {pair.key: pair.value for pair in pairs}
        self.trees: dict[int, Trees] = {}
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
                self._records[key], self.trees[record.serial] = record, earlier.trees[record.serial]
                self._undecoded.remove(key)

    @property
    def has_leader(self) -> bool:
        return LEADER in self.pairs

    @property
    def request_count(self) -> int:
        return sum(key.startswith(REQUESTS) for key in self.pairs)

    def follow(self) -> None:
        """Returns when the watch breaks off or is stopped."""
        with suppress(EtcdError):
            for pair, is_deleted in self._etcd.watch("", self.revision):
                if not self.is_following:
                    break
                if is_deleted:
                    self.pairs.pop(pair.key, None)
                else:
                    self.pairs[pair.key] = pair.value
                if pair.key.startswith(REQUESTS):
                    self._undecoded.add(pair.key)
                if pair.key == HEAD:
                    self.revision = pair.modified
        self.is_following = False

    def stop(self) -> None:
        self.is_following = False
        self._etcd.stop_watching()

    def decode(self, most: int | None = None) -> bool:
        """Whether more are left. Raises `InputError` for a request that cannot be read."""
        for key in list(islice(self._undecoded, most)):
            if earlier := self._records.pop(key, None):
                del self.trees[earlier.serial]
            if key in self.pairs:
                try:
                    record = RECORD.validate_json(unpack(key, self.pairs))
                except ValidationError:
                    raise InputError(f"{key} in etcd is damaged") from None
                self.trees[record.serial], self._records[key] = stored_trees(record), record
            self._undecoded.remove(key)
        return bool(self._undecoded)

    def records(self) -> list[Record]:
        self.decode()
        return [self._records[key] for key in sorted(self._records)]

    def last_serial(self) -> int:
        return int(unpack(SERIAL, self.pairs)) if SERIAL in self.pairs else 0

    def network(self) -> KnownNetwork:
        """Discovery can do without it, so one that cannot be read counts as empty."""
        if self.pairs.get(NETWORK, b"") != self._network[0]:
            known = KnownNetwork()
            with suppress(KeyError, ValueError):
                known = KNOWN_NETWORK.validate_json(unpack(NETWORK, self.pairs))
            self._network = (self.pairs.get(NETWORK, b""), known)
        return self._network[1]
