"""Works out a request's fields: what its user states, then its group's policy, then defaults."""

from collections.abc import Iterable, Mapping
from typing import Any

from cvsap_ryu.control.errors import InvalidError
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.control.state.record import Record, Revision
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.terms import TERMS


def first_revision(body: Spec, file: NetworkFile) -> Revision:
    stated = [name for name in body.model_fields_set & TERMS if getattr(body, name) is not None]
    if policy := file.policy(body.stream[1]):
        body = _updated(body, {k: v for k, v in policy.defaults.items() if k not in stated})
    return Revision(body, tuple(sorted(stated)))


def books_what_it_carries(record: Record, file: NetworkFile) -> bool:
    """An automatic tree does, unless its user or its group's policy gives a rate."""
    if not record.automatic or "rate_mbps" in record.stated_fields:
        return False
    return not getattr(file.policy(record.spec.stream[1]), "rate_mbps", None)


def with_defaults(record: Record, names: frozenset[str], file: NetworkFile) -> Revision:
    """Those of the named fields that are not stated, as the file has them now."""
    spec, stated = record.spec, record.stated_fields
    values = _defaults(spec, names.intersection(vars(spec)).difference(stated), file)
    if books_what_it_carries(record, file):
        values.pop("rate_mbps", None)
    return Revision(_updated(spec, values), stated)


def patched(
    record: Record, fields: Mapping[str, Any], is_stated: bool, file: NetworkFile
) -> Revision:
    """A field that is None is no longer stated. Unstated values never replace stated ones."""
    spec, stated = record.spec, set(record.stated_fields)
    values = {name: value for name, value in fields.items() if is_stated or name not in stated}
    if spec.mode != "multicast" and values.pop("dscp", None) is not None:
        raise InvalidError("dscp: only a multicast has a mark")
    withdrawn = {name for name in values.keys() & TERMS if values[name] is None}
    if is_stated:
        stated = (stated | values.keys() & TERMS) - withdrawn
    values |= _defaults(spec, withdrawn, file)
    return Revision(_updated(spec, values), tuple(sorted(stated)))


def _defaults(spec: Spec, names: Iterable[str], file: NetworkFile) -> dict[str, Any]:
    policy, fields = file.policy(spec.stream[1]), type(spec).model_fields
    given = policy.defaults if policy else {}
    return {name: given.get(name, fields[name].default) for name in names}


def _updated(spec: Spec, values: Mapping[str, Any]) -> Spec:
    """The same object if nothing differs."""
    changed = {name: value for name, value in values.items() if getattr(spec, name) != value}
    return spec.model_copy(update=changed) if changed else spec
