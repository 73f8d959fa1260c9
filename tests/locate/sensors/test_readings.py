import numpy as np

from phimesh.engine.core.oracle import Reading
from phimesh.locate.sensors.readings import Feed, Recordings, ValidRange


def test_a_round_sees_the_latest_reading_until_it_is_stale():
    series = np.array([0.07, 0.29, 0.57]), np.array([1.0, 2.0, 3.0])
    recordings = Recordings([series], (1,), 100, None)
    values, fresh, ages = np.hstack([recordings.at(t) for t in (7, 8, 28, 29, 57, 157)])
    assert (values.tolist(), fresh.tolist()) == ([1, 1, 1, 2, 3, 3], [1, 0, 0, 1, 1, 0])
    np.testing.assert_allclose(ages, [0, 0.01, 0.21, 0, 0, 1], atol=1e-9)
    assert np.isnan([recordings.at(6)[0], recordings.at(158)[0]]).all()


def test_a_live_reading_lasts_three_of_its_sensors_gaps():
    feed, kinds = Feed(ValidRange(0, 10), 1, None), []
    for t in range(30):
        if t in (1, 6, 11):
            assert [feed.push(value) for value in (2.0, 11.0)] == ["accepted", "out_of_range"]
        kinds.append(feed.at(t)[0])
    assert (kinds[0], kinds[11], kinds[26], kinds[27]) == (
        Reading.NONE,
        Reading.FRESH,
        Reading.HELD,
        Reading.NONE,
    )
