"""Who leads, and the fence that keeps everybody else from writing.

The leader holds the key `term/leader` under a lease. Each of its writes is a transaction that
holds only while that very key exists, so safety never rests on a clock. `term/head` numbers the
writes, so that one which timed out cannot arrive after its successor, and it keeps the generation.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from cvsap_ryu.standby.etcd import Etcd, EtcdError, Json, Pair, encoded

LEADER, HEAD = "term/leader", "term/head"
LEASE_SECONDS = 2
"""The shortest that etcd grants with its default timers."""
CALL_SECONDS = 0.6
WRITE_SECONDS = 1.5


class DeposedError(Exception):
    pass


class Standing(NamedTuple):
    """The election as etcd had it at one moment."""

    leader: Pair | None = None
    head: Pair | None = None

    @property
    def url(self) -> str | None:
        return self.leader.value.decode(errors="replace") or None if self.leader else None

    @property
    def numbers(self) -> tuple[int, int]:
        """Of the last write, and of the generation."""
        try:
            write, generation = map(int, self.head.value.split()) if self.head else (0, 0)
        except ValueError:
            raise EtcdError(f"the key {HEAD} in etcd is not ours") from None
        return write, generation

    @property
    def revision(self) -> int:
        return self.head.modified if self.head else 0


def read_standing(etcd: Etcd) -> Standing:
    pairs = {pair.key: pair for pair in etcd.read("term/", CALL_SECONDS)[0]}
    return Standing(pairs.get(LEADER), pairs.get(HEAD))


def revoke(etcd: Etcd, lease: int) -> None:
    """If this fails, the lease runs out by itself."""
    with suppress(EtcdError):
        etcd.call("lease/revoke", {"ID": lease}, CALL_SECONDS)


def put(etcd: Etcd, name: str, value: bytes, lease: int = 0) -> Json:
    return {"request_put": etcd.key(name) | {"value": encoded(value), "lease": lease}}


def campaign(
    etcd: Etcd, standing: Standing, url: str, seconds: int = LEASE_SECONDS
) -> "Tenure | None":
    """None if somebody else has led or written since `standing` was read."""
    asked = time.monotonic()
    grant = etcd.call("lease/grant", {"TTL": seconds}, WRITE_SECONDS)
    lease, (write, generation) = int(grant["ID"]), standing.numbers
    generation = _next(generation)
    answer = etcd.call(
        "kv/txn",
        {
            "compare": [
                etcd.key(LEADER) | {"target": "CREATE", "create_revision": 0},
                etcd.key(HEAD) | {"target": "MOD", "mod_revision": standing.revision},
            ],
            "success": [
                put(etcd, LEADER, url.encode(), lease),
                put(etcd, HEAD, _head(write, generation)),
                {"request_range": etcd.key(LEADER)},
            ],
            "failure": [{"request_range": etcd.key(LEADER)}],
        },
        WRITE_SECONDS,
    )
    # The transaction also fails when it is repeated, after its first answer was lost.
    holder = _found(etcd, answer)
    if holder and holder.lease == lease:
        return Tenure(etcd, holder, write, generation, asked + int(grant["TTL"]))
    revoke(etcd, lease)
    return None


class Tenure:
    def __init__(self, etcd: Etcd, key: Pair, write: int, generation: int, until: float) -> None:
        self.etcd = etcd
        self.revision = key.created
        self.generation = generation
        """For the switches. It is higher than that of every earlier leader."""
        self.writes = write
        self.is_lost = False
        self.trouble: str | None = None
        """Why the last renewal failed."""
        self._lease = key.lease
        self._until = until

    @property
    def is_certain(self) -> bool:
        return not self.is_lost and time.monotonic() < self._until

    def renew(self, etcd: Etcd) -> None:
        """Any thread may call this, with its own client."""
        asked = time.monotonic()
        try:
            left = int(
                etcd.call("lease/keepalive", {"ID": self._lease}, CALL_SECONDS).get("TTL", 0)
            )
            self.confirm(etcd)
        except EtcdError as error:
            self.trouble = str(error)
        except DeposedError:
            pass
        else:
            self._until, self.trouble = asked + left, None

    def confirm(self, etcd: Etcd) -> None:
        """Raises `DeposedError`, or `EtcdError` if a majority of etcd cannot be asked."""
        self._check(next(iter(etcd.read(LEADER, CALL_SECONDS)[0]), None))

    def write(self, operations: Sequence[Json]) -> None:
        etcd = self.etcd
        self.writes += 1
        is_newest = {"result": "LESS", "value": encoded(b"%020d" % (self.writes + 1))}
        answer = etcd.call(
            "kv/txn",
            {
                "compare": [
                    etcd.key(LEADER) | {"target": "CREATE", "create_revision": self.revision},
                    etcd.key(HEAD) | {"target": "VALUE", **is_newest},
                ],
                "success": [put(etcd, HEAD, _head(self.writes, self.generation)), *operations],
                "failure": [{"request_range": etcd.key(LEADER)}],
            },
            WRITE_SECONDS,
        )
        if not answer.get("succeeded"):
            self._check(_found(etcd, answer))
            raise EtcdError("a later write to etcd has overtaken this one")

    def outrank(self, generation: int) -> None:
        """Go above a switch's generation, which an etcd that was restored or replaced may lack."""
        if (generation - self.generation) % 2**64 < 2**63:
            self.generation = _next(generation)
        self.write([])

    def resign(self) -> None:
        self.is_lost = True
        revoke(self.etcd, self._lease)

    def _check(self, holder: Pair | None) -> None:
        if holder is None or holder.created != self.revision:
            self.is_lost = True
            raise DeposedError


def _next(generation: int) -> int:
    return (generation + 1) % 2**64  # switches compare them on a circle


def _head(write: int, generation: int) -> bytes:
    return b"%020d %d" % (write, generation)


def _found(etcd: Etcd, answer: Json) -> Pair | None:
    pairs = answer["responses"][-1]["response_range"].get("kvs")
    return etcd.pair(pairs[0]) if pairs else None
