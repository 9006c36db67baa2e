"""The messages that turn what a switch holds into what it should hold, in a safe order."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal, NamedTuple

from cvsap_ryu.rules.entries import Entry, Flow, Group, Rank


class Change(NamedTuple):
    verb: Literal["add", "modify", "remove"]
    entry: Entry


# Whatever an entry refers to is written before it and removed after it. Without its own flow, an
# agent's output would pass its host's gate and come back to it.
_WRITE_ORDER = ("meter", "failover", "all", "other", "agent output", "flow")
_STAGES = {kind: number for number, kind in enumerate(_WRITE_ORDER)}
_AGENT_OUTPUT = int(Rank.AGENT_OUTPUT)


def staged_changes(pairs: Iterable[tuple[Entry | None, Entry | None]]) -> list[list[Change]]:
    """From (held, desired) pairs to stages. A switch must finish one before it starts the next."""
    stages: dict[int, list[Change]] = defaultdict(list)
    for held, desired in pairs:
        if desired is None:
            if held is not None:
                stages[2 * len(_STAGES) - _stage(held)].append(Change("remove", held))
        elif held is None or not is_same(desired, held):
            stages[_stage(desired)].append(Change("add" if held is None else "modify", desired))
    return [stages[number] for number in sorted(stages)]


def is_same(one: Entry, other: Entry) -> bool:
    """Whether a switch cannot tell the two apart. It keeps a cookie only for a flow."""
    return one == other if isinstance(one, Flow) else one[:-1] == other[:-1]


def _stage(entry: Entry) -> int:
    if isinstance(entry, Flow):
        return _STAGES["agent output" if entry.match.priority == _AGENT_OUTPUT else "flow"]
    return _STAGES[entry.kind if isinstance(entry, Group) else "meter"]
