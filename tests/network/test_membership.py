import pytest

from cvsap_ryu.network.membership import MAX_GROUPS_PER_HOST, Membership, Record, RecordType

GROUP, HOST = "239.1.1.1", "10.0.0.9"


@pytest.mark.parametrize(
    ("reports", "heard"),
    [
        ([("IS_EXCLUDE", "")], "abc"),
        ([("TO_EXCLUDE", ""), ("TO_INCLUDE", "")], ""),
        ([("TO_EXCLUDE", ""), ("TO_INCLUDE", ""), ("TO_EXCLUDE", "")], "abc"),
        ([("ALLOW", "a"), ("ALLOW", "b"), ("BLOCK", "a")], "b"),
        ([("TO_EXCLUDE", "a"), ("BLOCK", "b"), ("ALLOW", "a")], "ac"),
        ([("IS_EXCLUDE", ""), ("IS_INCLUDE", "c")], "c"),
        ([("BLOCK", "a")], ""),
    ],
)
def test_source_filters(reports, heard):
    membership = Membership()
    for kind, sources in reports:
        membership.report(HOST, Record(RecordType[kind], GROUP, frozenset(sources)), now=0)
    assert "".join(sender for sender in "abc" if membership.listeners(GROUP, sender)) == heard


def test_only_silent_members_time_out():
    membership = Membership()
    for host, now in (("quiet", 0), (HOST, 0), (HOST, 50)):
        membership.report(host, Record(RecordType.IS_EXCLUDE, GROUP), now)
    membership.expire(silent_since=10)
    assert membership.listeners(GROUP, "a") == {HOST}


def test_one_host_cannot_fill_the_table():
    membership, groups = Membership(), [str(n) for n in range(MAX_GROUPS_PER_HOST + 5)]
    for group in groups:
        membership.report(HOST, Record(RecordType.IS_EXCLUDE, group), now=0)
    assert sum(len(membership.listeners(each, "a")) for each in groups) == MAX_GROUPS_PER_HOST
