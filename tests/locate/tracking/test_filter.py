"""The filter against the textbook."""

import numpy as np
import pytest

from phimesh.locate.tracking.imm import ACCELERATIONS, ImmFilter

DT, Q, NOISE = 0.2, 0.4, 0.1
MOVE = np.kron([[1, DT], [0, 1]], np.eye(2))
JOLT = np.kron([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]], np.eye(2))


def drawn(seed, steps, q=Q):
    """From the filter's own model: times, true states, and slopes and levels of three readings."""
    rng = np.random.default_rng(seed)
    state, root = rng.normal(size=4), np.linalg.cholesky(q * JOLT)
    for step in range(1, steps + 1):
        state, slopes = MOVE @ state + root @ rng.normal(size=4), rng.normal(size=(3, 2))
        yield step * DT, state, slopes, slopes @ state[:2] + rng.normal(0, NOISE, 3)


def started(*arguments):
    imm = ImmFilter(*arguments)
    imm.start(0.0, np.zeros(4), np.eye(4))
    return imm


def take(imm, time, slopes, levels):
    imm.predict(time)
    for slope, level in zip(slopes, levels, strict=True):
        imm.update(time, slope, level, NOISE**2)
    imm.blend()


@pytest.mark.parametrize("members", [[Q], [Q, Q, Q]])
def test_with_one_model_and_no_outliers_it_is_the_kalman_filter(members):
    imm, mean, p = started(members, 0.0), np.zeros(4), np.eye(4)
    for time, _, slopes, levels in drawn(0, 50):
        take(imm, time, slopes, levels)
        mean, p, h = MOVE @ mean, MOVE @ p @ MOVE.T + Q * JOLT, np.pad(slopes, ((0, 0), (0, 2)))
        gain = p @ h.T @ np.linalg.inv(h @ p @ h.T + NOISE**2 * np.eye(3))
        mean, p = mean + gain @ (levels - h @ mean), p - gain @ h @ p
        np.testing.assert_allclose(imm.mean, mean, atol=1e-9)
        np.testing.assert_allclose(imm.covariance, p, atol=1e-9)


@pytest.mark.parametrize("q", [0.03, 0.4, 3.0])
def test_its_errors_are_as_large_as_it_says_whatever_the_motion(q):
    """The normalised squares of the error (NEES) and of the innovation (NIS) average 1."""
    nees, nis = [], []
    for seed in range(4):
        imm = started(ACCELERATIONS)
        for time, state, slopes, levels in drawn(seed, 150, q):
            imm.predict(time)
            imm.blend()
            spread = slopes[0] @ imm.covariance[:2, :2] @ slopes[0] + NOISE**2
            nis.append((levels[0] - slopes[0] @ imm.mean[:2]) ** 2 / spread)
            take(imm, time, slopes, levels)
            nees.append((state - imm.mean) @ np.linalg.solve(imm.covariance, state - imm.mean) / 4)
    assert 0.7 < np.mean(nees) < 1.2 and 0.7 < np.mean(nis) < 1.2


def settled():
    imm = started(ACCELERATIONS)
    for step in range(1, 50):
        take(imm, step * DT, np.eye(2), [step * DT, 0.0])  # at 1 m/s along x
    return imm


def test_a_late_reading_is_set_against_where_the_target_then_was():
    imm = settled()
    before = imm.mean.copy()
    imm.update(imm.time - 0.8, np.array([1.0, 0.0]), imm.time - 0.8, NOISE**2)
    imm.blend()
    np.testing.assert_allclose(imm.mean, before, atol=0.005)


def test_late_word_that_the_target_has_set_off_does_not_send_it_the_other_way():
    imm = started([20.0])
    take(imm, DT, np.eye(2), [0.0, 0.0])
    imm.update(DT - 0.5, np.array([1.0, 0.0]), 1.0, NOISE**2)
    imm.blend()
    assert imm.mean[0] > 0 and imm.mean[2] > 0


def test_an_outlier_moves_nothing():
    imm = settled()
    take(imm, imm.time + DT, np.eye(2), [imm.time + DT, 10.0])
    assert abs(imm.mean[1]) < 0.001


def test_with_no_readings_the_variance_outgrows_the_error_of_a_target_that_turns():
    imm = settled()
    for seconds in (1, 3, 20):
        back = np.array([imm.time - seconds, 0.0])
        error = np.linalg.norm(imm.position(imm.time + seconds) - back)
        assert error < 3 * np.sqrt(sum(imm.variances(imm.time + seconds)))
