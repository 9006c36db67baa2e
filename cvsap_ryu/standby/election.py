"""Who leads, and the fence that keeps everybody else from writing.

The leader holds the key `term/leader` under a lease. Each of its writes is a transaction that
holds only while that very key exists, so safety never rests on a clock. `term/head` numbers the
writes, so that one which timed out cannot arrive after its successor, and it keeps the generation.
`term/store` has the store's id. Below `term/bids/` stand the controllers that remember more than
etcd holds.
"""

import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from cvsap_ryu.standby.etcd import Etcd, EtcdError, Json, Pair, RefusalError, encoded
from cvsap_ryu.standby.memory import UNFINISHED, Mark

LEADER, HEAD, STORE, BIDS = "term/leader", "term/head", "term/store", "term/bids/"
LEASE_SECONDS = 2
"""The shortest that etcd grants with its default timers."""
CALL_SECONDS = 0.6
WRITE_SECONDS = 1.5
_LEAP = 10**9
"""Added to the number of writes after a loss, to exceed that of any absent controller."""


class DeposedError(Exception):
    pass


class WentBackError(EtcdError):
    def __init__(self) -> None:
        super().__init__("etcd has lost what was stored in it")


class Standing(NamedTuple):
    """The election as etcd had it at one moment."""

    leader: Pair | None = None
    head: Pair | None = None
    store: str = ""
    bids: tuple[Mark, ...] = ()

    @property
    def url(self) -> str | None:
        return self.leader.value.decode(errors="replace") or None if self.leader else None

    @property
    def numbers(self) -> tuple[int, int]:
        """The number of the last write, and the generation."""
        return head_numbers(self.head.value if self.head else None)

    @property
    def mark(self) -> Mark:
        return Mark(self.store, self.numbers[0])

    @property
    def is_outbid(self) -> bool:
        """Whether some controller remembers what etcd has lost."""
        return any(each.is_lost_in(self.mark) for each in self.bids)

    @property
    def revision(self) -> int:
        return self.head.modified if self.head else 0


def head_numbers(head: bytes | None) -> tuple[int, int]:
    try:
        write, generation = (0, 0) if head is None else map(int, head.split())
    except ValueError:
        raise EtcdError(f"the key {HEAD} in etcd is not ours") from None
    return write, generation


def read_standing(etcd: Etcd) -> Standing:
    pairs = {pair.key: pair for pair in etcd.read("term/", CALL_SECONDS)[0]}
    store = pairs[STORE].value.decode(errors="replace") if STORE in pairs else ""
    named = (key.removeprefix(BIDS).partition("/") for key in pairs if key.startswith(BIDS))
    bids = tuple(Mark(id, int(write)) for write, _, id in named if write.isdecimal())
    return Standing(pairs.get(LEADER), pairs.get(HEAD), store, bids)


def bid(etcd: Etcd, mark: Mark) -> None:
    """Tell the others what we remember. It lapses unless it is repeated."""
    lease = int(etcd.call("lease/grant", {"TTL": LEASE_SECONDS}, WRITE_SECONDS)["ID"])
    entry = put(etcd, f"{BIDS}{mark.write}/{mark.store}", b"", lease)
    etcd.call("kv/txn", {"success": [entry]}, WRITE_SECONDS)


def revoke(etcd: Etcd, lease: int, timeout: float = CALL_SECONDS) -> bool:
    """Whether etcd has answered. If not, the lease runs out by itself."""
    try:
        etcd.call("lease/revoke", {"ID": lease}, timeout)
    except EtcdError as error:
        return isinstance(error, RefusalError)
    return True


def put(etcd: Etcd, name: str, value: bytes, lease: int = 0) -> Json:
    return {"request_put": etcd.key(name) | {"value": encoded(value), "lease": lease}}


def campaign(
    etcd: Etcd, standing: Standing, url: str, seconds: int = LEASE_SECONDS, lost: Mark | None = None
) -> "Tenure | None":
    """None if somebody else has led or written since `standing` was read.

    `lost` marks what we are going to write back.
    """
    asked = time.monotonic()
    grant = etcd.call("lease/grant", {"TTL": seconds}, WRITE_SECONDS)
    lease, (write, generation) = int(grant["ID"]), standing.numbers
    generation, known = _next(generation), lost or standing.mark
    store = known.store if known.has_id else secrets.token_hex(8)
    if lost:
        write = max(write, lost.write) + _LEAP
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
                put(etcd, STORE, (UNFINISHED if lost else store).encode()),
                {"request_delete_range": etcd.key(BIDS)},
                {"request_range": etcd.key(LEADER)},
            ],
            "failure": [{"request_range": etcd.key(LEADER)}],
        },
        WRITE_SECONDS,
    )
    # The transaction also fails when it is repeated, after its first answer was lost.
    holder = _found(etcd, answer)
    if holder and holder.lease == lease:
        return Tenure(etcd, holder, Mark(store, write), generation, asked + int(grant["TTL"]))
    revoke(etcd, lease)
    return None


class Tenure:
    def __init__(self, etcd: Etcd, key: Pair, mark: Mark, generation: int, until: float) -> None:
        self.etcd = etcd
        self.revision = key.created
        self.generation = generation
        """For the switches. It is higher than that of every earlier leader."""
        self.writes = mark.write
        self.mark = mark
        """Of the last write that etcd has confirmed."""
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
            self.is_lost |= left <= 0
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

    def inspect(self) -> Standing:
        """Like `confirm`, and raises `WentBackError` if etcd lacks a write or is unfinished."""
        mark, standing = self.mark, read_standing(self.etcd)
        self._check(standing.leader)
        if mark.is_lost_in(standing.mark):
            raise WentBackError
        return standing

    def write(self, operations: Sequence[Json]) -> None:
        """Raises `WentBackError` if etcd lacks an earlier write."""
        bounds = {"GREATER": self.mark.write, "LESS": self.writes + 2}
        head = self.etcd.key(HEAD) | {"target": "VALUE"}
        fence = [head | {"result": r, "value": encoded(b"%020d" % n)} for r, n in bounds.items()]
        if not self._transact(fence, operations):
            self.inspect()
            raise EtcdError("a later write to etcd has overtaken this one")

    def begin_rewrite(self) -> None:
        """Until `end_rewrite`, the others hold on to what they remember."""
        self._transact([], [put(self.etcd, STORE, UNFINISHED.encode())])

    def end_rewrite(self) -> None:
        self.write([put(self.etcd, STORE, self.mark.store.encode())])

    def outrank(self, generation: int) -> None:
        """Go above a switch's generation, which an etcd that was restored or replaced may lack."""
        if (generation - self.generation) % 2**64 < 2**63:
            self.generation = _next(generation)
        with suppress(WentBackError):  # we still lead, and the rewrite will store it
            self.write([])

    def resign(self) -> None:
        self.is_lost = True
        revoke(self.etcd, self._lease)

    def _transact(self, fence: list[Json], operations: Sequence[Json]) -> bool:
        etcd = self.etcd
        write = self.writes = self.writes + 1
        answer = etcd.call(
            "kv/txn",
            {
                "compare": [etcd.key(LEADER) | {"target": "LEASE", "lease": self._lease}, *fence],
                "success": [put(etcd, HEAD, _head(write, self.generation)), *operations],
                "failure": [{"request_range": etcd.key(LEADER)}],
            },
            WRITE_SECONDS,
        )
        if not answer.get("succeeded"):
            self._check(_found(etcd, answer))
            return False
        self.mark = self.mark._replace(write=max(write, self.mark.write))
        return True

    def _check(self, holder: Pair | None) -> None:
        # Every fresh etcd counts the same revisions, so only the lease tells whose key it is.
        if holder is None or holder.lease != self._lease:
            self.is_lost = True
            raise DeposedError


def _next(generation: int) -> int:
    return (generation + 1) % 2**64  # switches compare them on a circle


def _head(write: int, generation: int) -> bytes:
    return b"%020d %d" % (write, generation)


def _found(etcd: Etcd, answer: Json) -> Pair | None:
    pairs = answer["responses"][-1]["response_range"].get("kvs")
    return etcd.pair(pairs[0]) if pairs else None
