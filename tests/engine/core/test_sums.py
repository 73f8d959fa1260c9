import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phimesh.engine.core import sums
from phimesh.engine.core.inflow import Inflow
from phimesh.engine.core.messages import Refused, State
from phimesh.engine.core.rounds import RoundCount


class Anything:
    def check(self, *_):
        """Every share is true."""


def link():
    return sums.Stream(1), Inflow("a", 1, 0, True, Anything())


def send(stream, share, left_out=()):
    message = State(0, 1.0, np.zeros(1))
    stream.give(np.array([share]), left_out, message)
    message.round = message.count - 1
    return message


def read(inflow, message):
    return inflow.read(message, message.totals)[0]


@given(st.lists(st.tuples(st.floats(0, 5), st.booleans(), st.booleans()), max_size=60))
def test_the_next_message_makes_up_for_losses_and_leaving_out_cancels_nothing(story):
    (stream, inflow), owed, taken = link(), 0, 0
    for share, left_out, arrives in [*story, (0.0, False, True)]:
        message = send(stream, share, ["a"] if left_out else ["b"])
        owed += 0 if left_out else share
        if arrives:
            taken += read(inflow, message)
            assert taken == pytest.approx(owed, abs=1e-9)


def test_totals_start_again_each_epoch_and_nothing_is_lost_at_the_seam():
    (stream, inflow), taken = link(), 0
    for count in range(1, 3 * sums.EPOCH_MESSAGES):
        message = send(stream, 1.0)
        assert message.totals.offered[0] <= sums.EPOCH_MESSAGES
        if count % 100 == 0:
            taken += read(inflow, message)
            assert taken == count


def test_an_old_message_is_refused():
    stream, inflow = link()
    first, second = send(stream, 1.0), send(stream, 1.0)
    read(inflow, second)
    for message in (first, second):
        with pytest.raises(Refused, match="replayed"):
            read(inflow, message)


def test_what_is_rounded_off_does_not_add_up():
    stream = sums.Stream(2, resolution=0.1)
    given = sum(stream.coarsen(np.array([0.123, 0.04])) for _ in range(1000))
    np.testing.assert_allclose(given, [123, 40], atol=0.05)


def hear(count, rounds_and_ages):
    for t, age in rounds_and_ages:
        count.observe("peer", t, age)
        count.round += 1
        count.follow()
    return count.round


def test_a_late_starter_takes_up_an_older_count():
    assert hear(RoundCount(0), [(5000 + k, 5000 + k) for k in range(5)]) in (5004, 5005)


def test_wild_rounds_do_not_drag_a_count():
    settled = RoundCount(0)
    settled.round = 1000
    assert hear(settled, [(10**9, 10**9), (1001, 1001), (1002, 1002)]) == 1003
    assert hear(settled, [(10**9 + k, k) for k in range(100)]) == 1103  # a clock that has jumped
