import pytest

from cvsap_ryu.network.membership import MAX_GROUPS_PER_HOST, Membership, Record, RecordType
from cvsap_ryu.network.topology import Topology

GROUP, HOST = "239.1.1.1", "10.0.0.9"


@pytest.fixture
def membership():
    return Membership(Topology())


def report(membership, kind, sources, now=0):
    membership.report(HOST, Record(RecordType[kind], GROUP, frozenset(sources)), now)


def heard(membership):
    return "".join(sender for sender in "abc" if membership.listeners(GROUP, sender))


@pytest.mark.parametrize(
    ("reports", "senders"),
    [
        ([("IS_EXCLUDE", "")], "abc"),
        ([("TO_EXCLUDE", ""), ("TO_INCLUDE", "")], ""),
        ([("TO_EXCLUDE", ""), ("TO_INCLUDE", ""), ("TO_EXCLUDE", "")], "abc"),
        ([("ALLOW", "a"), ("ALLOW", "b"), ("BLOCK", "a")], "b"),
        ([("TO_EXCLUDE", "a"), ("BLOCK", "b"), ("ALLOW", "a")], "ac"),
        ([("BLOCK", "a")], ""),
        ([("ALLOW", "a"), ("TO_INCLUDE", "")], ""),
        # One list of sources, split over two reports.
        ([("IS_INCLUDE", "a"), ("IS_INCLUDE", "b")], "ab"),
        ([("TO_EXCLUDE", ""), ("TO_INCLUDE", "a"), ("TO_INCLUDE", "b")], "ab"),
        # The answer to another querier's question about one source.
        ([("IS_EXCLUDE", "b"), ("IS_INCLUDE", "c")], "ac"),
    ],
)
def test_source_filters(membership, reports, senders):
    for kind, sources in reports:
        report(membership, kind, sources)
    assert heard(membership) == senders


@pytest.mark.parametrize("first", [("IS_INCLUDE", "ab"), ("IS_EXCLUDE", "")])
def test_a_wish_that_is_not_repeated_times_out_by_itself(membership, first):
    report(membership, *first)
    report(membership, "IS_INCLUDE", "b", now=50)
    changes = []
    for sender in "ab":
        membership.watch(sender, GROUP, [], 50, lambda sender=sender: changes.append(sender))
    membership.expire(now=70)
    assert (heard(membership), changes) == ("b", ["a"])
    membership.expire(now=120)
    assert (heard(membership), changes) == ("", ["a", "b"])


def test_one_host_cannot_fill_the_table(membership):
    groups = [str(n) for n in range(MAX_GROUPS_PER_HOST + 5)]
    taken = [membership.report(HOST, Record(RecordType.IS_EXCLUDE, g), now=0) for g in groups]
    assert sum(len(membership.listeners(each, "a")) for each in groups) == MAX_GROUPS_PER_HOST
    assert sum(taken) == MAX_GROUPS_PER_HOST
