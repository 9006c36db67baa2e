"""What a collector remembers for reliable senders: who they are, and who was in which round."""

from collections import OrderedDict
from collections.abc import Set
from typing import NamedTuple

from cvsap_ryu.agent.vectors import wire
from cvsap_ryu.agent.vectors.polls import Poll

MAX_RECEIPTS = 131_072
"""A round counts as one, and as one more for each terminal if they are not the last round's."""


class _Sender(NamedTuple):
    session: int
    heard: float
    patience: int


class Senders:
    def __init__(self) -> None:
        self._by_terminal: OrderedDict[int, _Sender] = OrderedDict()

    def note(self, poll: Poll, now: float) -> None:
        known = self._by_terminal.get(poll.terminal)
        if known and known.session == poll.session and not known.patience:
            return  # a poll that its sender's goodbye has overtaken
        if known and known.session != poll.session and not poll.patience:
            return  # a goodbye that the next sender's poll has overtaken
        self._by_terminal[poll.terminal] = _Sender(poll.session, now, poll.patience)
        self._by_terminal.move_to_end(poll.terminal)
        if len(self._by_terminal) > wire.MAX_TERMINALS:
            self._by_terminal.popitem(last=False)

    def may_yet_deliver(self, present: Set[int], since: float, now: float) -> bool:
        """Whether a sender that is missing from a round, idle `since`, may still be trying."""
        return any(
            terminal not in present and now < min(sender.heard, since) + sender.patience
            for terminal, sender in self._by_terminal.items()
        )

    def last_heard(self) -> float | None:
        """Of those that have not closed."""
        return max((s.heard for s in self._by_terminal.values() if s.patience), default=None)


class Receipts:
    """The terminals that were in each of the latest finished rounds."""

    def __init__(self) -> None:
        self._rounds: OrderedDict[int, tuple[Set[int], int]] = OrderedDict()
        self._last: Set[int] = frozenset()
        self._weight = 0

    def add(self, number: int, terminals: Set[int]) -> None:
        weight = 1
        if terminals != self._last:
            self._last, weight = terminals, 1 + len(terminals)
        self._rounds[number] = self._last, weight
        self._weight += weight
        while self._weight > MAX_RECEIPTS:
            self._weight -= self._rounds.popitem(last=False)[1][1]

    def holds(self, number: int, terminal: int) -> bool:
        receipt = self._rounds.get(number)
        return receipt is not None and terminal in receipt[0]
