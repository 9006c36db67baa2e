"""Which requests a list or the overview shows."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import get_args

from cvsap_ryu.api.inputs import ListQuery
from cvsap_ryu.control.state.request import Request, State
from cvsap_ryu.control.warnings import Warnings
from cvsap_ryu.network.addresses import in_vlan, plain_name

_URGENCY = {"failed": 0, "degraded": 1}


def count_states(requests: Collection[Request]) -> dict[State, int]:
    found = Counter(request.state for request in requests)
    return {state: found[state] for state in get_args(State)}


def needing_attention(requests: Iterable[Request], warnings: Warnings) -> list[Request]:
    """The failed, then the degraded, then those with a warning."""
    found = (request for request in requests if _needs_attention(request, warnings))
    return sorted(found, key=lambda request: _URGENCY.get(request.state, len(_URGENCY)))


def _needs_attention(request: Request, warnings: Warnings) -> bool:
    return request.state in _URGENCY or warnings.has_any(request.id)


def _folded(text: str) -> str:
    """Without letter case or accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))


def _mentions(request: Request, text: str) -> bool:
    """Only a whole id counts, or a few digits would find requests at random."""
    words = request.spec.name or "", *map(str, request.spec.stream), *request.terminals
    return text == request.id or any(text in _folded(word) for word in words)


def _has_root(request: Request, name: str) -> bool:
    """A plain address stands for all VLANs here."""
    root, newest = request.spec.root, request.trees.newest
    if plain_name(name) != plain_name(root):
        return False
    return name in (root, plain_name(root), newest and in_vlan(root, newest.tree.root.vlan))


def matching(
    requests: Iterable[Request], query: ListQuery, warnings: Warnings
) -> Iterator[Request]:
    # Read once, as a poll for one state may pass over thousands of requests.
    after, mode, root, group = query.after, query.mode, query.root, query.group
    name, state, terminal = query.name, query.state, query.terminal
    text, attention = _folded(query.search or "").strip(), query.attention
    return (
        request
        for request in requests
        if request.record.serial > after
        and (name is None or name == request.spec.name)
        and (mode is None or mode == request.spec.mode)
        and (root is None or _has_root(request, root))
        and (group is None or group == request.spec.stream[1])
        and (state is None or state == request.state)
        and (terminal is None or terminal in request.terminals)
        and (not text or _mentions(request, text))
        and (attention is None or attention == _needs_attention(request, warnings))
    )
