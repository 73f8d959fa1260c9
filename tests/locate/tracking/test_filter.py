"""The filter against the textbook."""

import numpy as np
import pytest

from phimesh.locate.tracking.imm import (
    ACCELERATIONS,
    OUTLIER_ODDS,
    SWITCHES_PER_SECOND,
    ImmFilter,
)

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


def update(imm, time, slopes, levels):
    slopes, levels = np.array(slopes, float), np.array(levels, float)
    each = np.ones_like(levels)
    imm.update(time * each, slopes, levels, NOISE**2 * each, each)
    imm.blend()


def take(imm, time, slopes, levels):
    imm.predict(time)
    update(imm, time, slopes, levels)


def plain_imm(steps):
    """As Blom and Bar-Shalom have it, with a matrix of switches and a loop over the members."""
    count = len(ACCELERATIONS)
    switch = 1 - np.exp(-SWITCHES_PER_SECOND * DT)
    moves = (1 - switch) * np.eye(count) + switch / count
    weights, means, ps = np.full(count, 1 / count), np.zeros((count, 4)), [np.eye(4)] * count

    def mixture(shares):
        mean = shares @ means
        parts = zip(shares, means, ps, strict=True)
        return mean, sum(w * (p + np.outer(s - mean, s - mean)) for w, s, p in parts)

    for _, _, slopes, levels in steps:
        mixed = [mixture(column * weights / (column @ weights)) for column in moves.T]
        weights = weights @ moves
        for j, (s, p) in enumerate(mixed):
            s, p = MOVE @ s, MOVE @ p @ MOVE.T + ACCELERATIONS[j] * JOLT
            for h, level in zip(np.pad(slopes, ((0, 0), (0, 2))), levels, strict=True):
                miss, total = level - h @ s, h @ p @ h + NOISE**2
                fit = np.exp(-(miss**2) / (2 * total)) + 1e-100
                weights[j] *= fit * NOISE / np.sqrt(total) + OUTLIER_ODDS
                gain = p @ h / (total + NOISE**2 * OUTLIER_ODDS / fit)
                s, p = s + gain * miss, p - np.outer(gain, h @ p)
            mixed[j] = s, p
        means, ps = np.array([s for s, _ in mixed]), [p for _, p in mixed]
        weights /= weights.sum()
        yield mixture(weights)


def test_filters_on_arrays_are_each_the_plain_one():
    shape = 2, 3
    walks = [list(drawn(seed, 30)) for seed in range(6)]
    expected = zip(*map(plain_imm, walks), strict=True)
    imm = ImmFilter(ACCELERATIONS)
    imm.start(np.zeros(shape), np.zeros((*shape, 4)), np.tile(np.eye(4), (*shape, 1, 1)))
    for steps, plain in zip(zip(*walks, strict=True), expected, strict=True):
        times, _, slopes, levels = map(np.array, zip(*steps, strict=True))
        imm.unpack(imm.pack(), 2)
        imm.predict(times.reshape(shape))
        slopes = slopes.swapaxes(0, 1).reshape(3, *shape, 2)
        update(imm, times[0], slopes, levels.T.reshape(3, *shape))
        means, covariances = zip(*plain, strict=True)
        np.testing.assert_allclose(imm.mean.reshape(6, 4), means, atol=1e-7)
        np.testing.assert_allclose(imm.covariance.reshape(6, 4, 4), covariances, atol=1e-7)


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
    update(imm, imm.time - 0.8, [[1, 0]], [imm.time - 0.8])
    np.testing.assert_allclose(imm.mean, before, atol=0.005)


def test_late_word_that_the_target_has_set_off_does_not_send_it_the_other_way():
    imm = started([20.0])
    take(imm, DT, np.eye(2), [0.0, 0.0])
    update(imm, DT - 0.5, [[1, 0]], [1])
    assert imm.mean[0] > 0 and imm.mean[2] > 0


def test_an_outlier_moves_nothing():
    imm = settled()
    take(imm, imm.time + DT, np.eye(2), [imm.time + DT, 10.0])
    assert abs(imm.mean[1]) < 0.001


def test_with_no_readings_the_variance_outgrows_the_error_of_a_target_that_turns():
    (motion,) = settled().motions()
    for seconds in (1, 3, 20):
        back = np.array([motion.time - seconds, 0.0])
        error = np.linalg.norm(motion.position(motion.time + seconds) - back)
        assert error < 3 * np.sqrt(sum(motion.variances(motion.time + seconds)))
