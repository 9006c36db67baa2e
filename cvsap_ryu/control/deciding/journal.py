"""What operators learn of a request's change: the log's lines and the metrics' counts."""

import logging
from collections import Counter
from dataclasses import dataclass, field

from cvsap_ryu.control.rollout.installer import TaskRefused
from cvsap_ryu.control.spec import differences
from cvsap_ryu.control.state import facts
from cvsap_ryu.control.state.request import Request

LOG = logging.getLogger("cvsap")


def log(id: str, message: str, *values: object) -> None:
    LOG.info(f"request %s: {message}", id, *values)


@dataclass
class Journal:
    solves: Counter[str] = field(default_factory=Counter)
    solve_seconds: float = 0.0
    repairs: int = 0
    improvements: int = 0
    moves: int = 0
    """To make room for another request."""
    displacements: int = 0
    denials: Counter[str] = field(default_factory=Counter)
    """Of senders and of receivers."""

    def note(self, before: Request, news: list[facts.Fact], after: Request) -> None:
        id = after.id
        for fact in news:
            if isinstance(fact, facts.EntryRefused | TaskRefused):
                log(id, "%s", fact.cause)
            elif isinstance(fact, facts.Displaced):
                self.displacements += 1
            elif isinstance(fact, facts.Assigned) and fact.makes_room_for:
                self.moves += 1
                log(id, "makes room for request %s", fact.makes_room_for)
            elif isinstance(fact, facts.Solved) and fact.is_final:
                self.solves[fact.figures.status] += 1
                self.solve_seconds += fact.figures.seconds
        if after.record.spec is not before.record.spec:
            values = after.spec.model_dump_json(include=set(differences(before.spec, after.spec)))
            log(id, "changes to %s", values)
        self.repairs += after.record.repairs - before.record.repairs
        if left_out := after.obstacles.shed.keys() - before.obstacles.shed.keys():
            cause = after.obstacles.shed[min(left_out)]
            log(id, "leaves %d terminals out: %s", len(left_out), cause)
        if after.denied is not before.denied:
            self._note_denials(before, after)
        old, new = before.trees.newest, after.trees.staged
        if new and not (old and old.tree is new.tree):
            figures = new.solution.cost, new.solution.status
            if old and not (new.required or after.changeover) and old.terminals == new.terminals:
                self.improvements += (new.solution.cost or 0) <= (old.solution.cost or 0)
                log(id, "moves from cost %g to %g (%s)", old.solution.cost, *figures)
            else:
                log(id, "%d terminals at cost %g (%s)", len(new.terminals), *figures)
        if after.record.failure != before.record.failure:
            log(id, "failed: %s", after.record.failure)
        if after.is_deleted and not before.is_deleted:
            log(id, "deleted")

    def _note_denials(self, before: Request, after: Request) -> None:
        for ip in sorted(after.denied.keys() - before.denied.keys()):
            role = "sender" if ip == after.spec.root else "receiver"
            self.denials[role] += 1
            group = after.spec.stream[1]
            LOG.warning("request %s: %s is denied as a %s of %s", after.id, ip, role, group)
