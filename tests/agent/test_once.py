from hypothesis import given
from hypothesis import strategies as st

from cvsap_ryu.agent.vectors.once import MAX_RANGES, Claims, DisjointParts


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(1, 3)), max_size=40))
def test_claims_behave_like_a_set(requests):
    claims, taken = Claims(), set()
    for start, size in requests:
        wanted = set(range(start, start + size))
        free = taken.isdisjoint(wanted)
        assert claims.claim(start, start + size) == free
        if free:
            taken |= wanted


def test_only_the_oldest_gaps_are_given_up():
    claims = Claims()
    evens = range(0, 4 * MAX_RANGES, 2)
    assert all(claims.claim(n, n + 1) for n in evens)
    assert not any(claims.claim(n, n + 1) for n in evens)
    assert not claims.claim(1, 2)
    assert claims.claim(evens[-1] - 1, evens[-1])


def test_a_stray_high_number_does_not_make_the_rest_late():
    claims = Claims()
    assert claims.claim(2**60, 2**60 + 1)
    assert all(claims.claim(n, n + 1) for n in range(3 * MAX_RANGES))


def test_a_part_replaces_others_only_if_no_terminal_is_lost():
    parts = DisjointParts()
    offers = [({3}, 0), ({1}, 0), ({1, 2}, 1), ({2, 3}, 1), ({3}, 1), ({2, 4, 5}, 1)]
    for terminals, dropped in offers:
        assert parts.add(frozenset(terminals), terminals) == dropped
    assert parts.in_order() == [{1, 2}, {3}]
    assert parts.terminals == {1, 2, 3}
