"""Whose plan wins, and whom a node waits for, with no search and no network."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from phimesh.optimise.trust_region.quorum import COUNT_WRAPS, Rank, quorum, wins
from phimesh.optimise.trust_region.roll import RollCall

LAST = COUNT_WRAPS - 1
# In a network of eight: the node's company, and the (nodes, number) of the winner and the loser.
STORIES = {
    "all is well, and the later plan wins": (8, (8, 21), (8, 20)),
    "a lone node comes back, having made far more plans": (8, (7, 90), (1, 400)),
    "it has not been noticed yet": (7, (7, 90), (1, 400)),
    "it was cut off so briefly that the seven made no plan": (8, (8, 20), (1, 23)),
    "a node dies, and the seven go on": (7, (7, 21), (8, 20)),
    "a node wakes with a plan from when all were there": (8, (7, 90), (8, 20)),
    "a node that is not heard sums all costs, and falls behind": (8, (7, 22), (8, 21)),
    "five meet three": (8, (5, 30), (3, 200)),
    "nobody has a majority, and three meet two": (5, (3, 30), (2, 200)),
    "two halves meet": (8, (4, 200), (4, 30)),
    "five die, and three go on": (3, (3, 21), (8, 20)),
    "a node starts again": (8, (1, 5), (0, 0)),
    "the numbers go round": (8, (8, 0), (8, LAST)),
}


@pytest.mark.parametrize("story", STORIES)
def test_who_wins(story):
    company, winner, loser = STORIES[story]
    winner = Rank(*winner, b"a")
    loser = Rank(*loser, b"z")
    assert wins(winner, loser, quorum(8, company))
    assert not wins(loser, winner, quorum(8, company))


NUMBERS = st.sampled_from([0, 1, 2, COUNT_WRAPS // 2, COUNT_WRAPS // 2 + 1, LAST])
RANKS = st.builds(Rank, st.integers(0, 9), NUMBERS, st.sampled_from([b"a", b"b"]))


@given(RANKS, RANKS, st.integers(1, 8))
def test_of_two_different_plans_exactly_one_wins(a, b, company):
    enough = quorum(8, company)
    assert wins(a, b, enough) + wins(b, a, enough) == (a != b)


@given(RANKS, st.integers(1, 8))
def test_a_node_never_goes_back_from_the_plan_that_it_has_made(held, company):
    made = Rank(company, (held.number + 1) % COUNT_WRAPS, b"")
    assert wins(made, held, quorum(8, company))


def listen(roll, rounds, counts, hearing=None):
    """Node 1 of three hears `counts(t)` in each of these rounds."""
    for t in rounds:
        roll.tick(1, 3)
        roll.hear(counts(t), hearing or {})
    return roll.company(3)


def test_a_node_is_dead_when_its_count_stops_and_alive_when_it_rises():
    roll = RollCall(patience=10, capacity=3)
    assert listen(roll, range(9), lambda t: {2: 5}) is None
    assert listen(roll, range(30), lambda t: {2: 5}) == {1}
    assert listen(roll, [0], lambda t: {2: 6, 3: 1, 4: 1}) == {1, 2, 3}


def test_a_node_that_hears_nobody_is_not_waited_for_until_it_hears_again():
    roll = RollCall(patience=10, capacity=3)
    assert listen(roll, range(8), lambda t: {2: t, 3: t}, {3: 1}) == {1, 2, 3}
    assert listen(roll, range(8, 14), lambda t: {2: t, 3: t}, {3: 1}) == {1, 2}
    assert listen(roll, range(14, 16), lambda t: {2: t, 3: t}) == {1, 2, 3}


def test_counts_go_round():
    roll = RollCall(patience=10, capacity=3)
    company = listen(roll, range(LAST - 5, LAST + 30), lambda t: {2: t % COUNT_WRAPS, 3: 7})
    assert company == {1, 2}
