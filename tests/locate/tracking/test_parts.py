"""The tracker's other parts, each alone."""

from dataclasses import replace
from itertools import product

import msgpack
import numpy as np
import pytest

from phimesh.engine.core.sets import Box
from phimesh.engine.field_types import MAX_NAME_LENGTH, MAX_TAG_LENGTH
from phimesh.locate.sensors.kinds.ranges import Range, RangesSpec
from phimesh.locate.sensors.models import linearised
from phimesh.locate.tracking.calibration import Calibration, ReadingArrays
from phimesh.locate.tracking.integrity import Agreement
from phimesh.locate.tracking.relay import MAX_PER_TAG, REPEATS, Relay
from phimesh.locate.tracking.setup import Measurement, Setup
from phimesh.locate.tracking.site_fit import Keyframe, fit_site
from phimesh.locate.tracking.snapshot import Snapshot, TagMoment
from phimesh.locate.tracking.stream import ReadingStream

PLACES = np.array([(0.3, 0), (10, 0.4), (9.5, 7), (0, 6.6), (5, 7)])
OMEGA = Box(np.zeros(2), np.array([10.0, 7.0]))


def setup_of(places=PLACES):
    return Setup(
        omega=OMEGA,
        priors=RangesSpec(kind="ranges", sensors="").priors(1.0, (), OMEGA),
        sensors=tuple("abcde"[: len(places)]),
        model=linearised([Range(place, 1.0) for place in places], OMEGA),
        positions=places,
        position_sd=np.full(len(places), 0.03),
    )


def ranges(places, x):
    return np.sqrt(((places - x) ** 2).sum(axis=1) + 1)


def fitted(stated, spoil=lambda values: values, seed=0):
    rng, frames = np.random.default_rng(seed), []
    for x in rng.uniform((1, 1), (9, 6), (50, 2)):
        readings = ReadingArrays(np.arange(5), spoil(ranges(PLACES, x)) + rng.normal(0, 0.08, 5))
        frames.append(Keyframe(readings, np.full(5, 0.1), x + rng.normal(0, 0.5, 2)))
    site = fit_site(setup_of(stated), frames, 16)
    return site, np.linalg.norm(stated[site.order] + site.shift - PLACES, axis=1)


def test_a_sound_site_is_left_alone():
    site, errors = fitted(PLACES)
    assert errors.max() < 0.03 and abs(site.offset).max() < 0.03 and site.displaced.max() < 0.01


def test_offsets_and_a_scale_are_found():
    offsets = np.array([0.9, 0.1, -0.4, 0.5, 0.6])
    site, errors = fitted(PLACES, lambda values: 1.05 * values + offsets)
    assert errors.max() < 0.03 and site.scale == pytest.approx(0.05, abs=0.02)
    np.testing.assert_allclose(site.offset, offsets, atol=0.15)


@pytest.mark.parametrize("k", range(5))
def test_a_mistyped_sensor_is_found_and_the_others_stay(k):
    site, errors = fitted(PLACES + np.outer(np.arange(5) == k, (1.2, -1.5)), seed=k)
    assert errors.max() < 0.15 and np.flatnonzero(site.displaced > 0.1).tolist() == [k]


@pytest.mark.parametrize("k", range(5))
def test_a_sensor_that_reads_long_is_not_taken_to_have_moved(k):
    site, errors = fitted(PLACES, lambda values: values + 0.8 * (np.arange(5) == k), seed=k)
    assert errors.max() < 0.05 and site.offset[k] == pytest.approx(0.8, abs=0.2)


def test_exchanged_rows_are_put_back():
    site, errors = fitted(PLACES[[0, 2, 1, 3, 4]])
    assert errors.max() < 0.03 and site.order.tolist() == [0, 2, 1, 3, 4] and not site.rivalled


def stream_of(values, gap=0.2):
    first, *rest = (Measurement(k * gap, "a", "", value) for k, value in enumerate(values))
    stream = ReadingStream(setup_of(), 0, first)
    for before, reading in zip(values, rest, strict=False):
        stream.add(reading, reading.value - before)
    return stream


@pytest.mark.parametrize("noise", [0.1, 1.0])
def test_the_noise_is_learnt_through_motion_and_outliers(noise):
    rng, times = np.random.default_rng(0), np.arange(600) * 0.2
    values = 5 + 3 * np.sin(times) + rng.normal(0, noise, 600) + 20 * (rng.random(600) < 0.01)
    assert 1.0 < np.sqrt(stream_of(values.tolist()).variance) / noise < 1.6


def test_a_stream_is_read_between_its_readings():
    assert stream_of([1.0, 2.0, 4.0]).at(0.1) == pytest.approx(1.5)


def test_the_search_finds_both_mirror_images():
    places, x = np.array([(1, 3.5), (5, 3.5), (9, 3.5)]), np.array([3.0, 1.0])
    setup = setup_of(places)
    streams = [
        ReadingStream(setup, k, Measurement(0, "", "", r)) for k, r in enumerate(ranges(places, x))
    ]
    snapshot = Snapshot(setup, [TagMoment(Calibration.stated(setup), streams, 0.0, [0.0, 0.0])])
    (basins,) = snapshot.search(x[None], np.full((1, 3), 0.01))
    found = {tuple(place.round(1)) for place in basins.places[basins.costs < 0.1]}
    assert found == {(3, 1), (3, 6)}


def test_snapshots_on_arrays_are_each_plain_least_squares():
    setup, rng = setup_of(), np.random.default_rng(0)
    tags = rng.uniform((1, 1), (9, 6), (4, 2))
    values = np.array([ranges(PLACES, x) for x in tags]) + rng.normal(0, 0.3, (4, 5))
    site = Calibration.stated(setup)
    moments = [
        TagMoment(
            site, [ReadingStream(setup, k, Measurement(0, "", "", r)) for k, r in own], 0, [0, 0]
        )
        for own in map(enumerate, values)
    ]
    snapshot = Snapshot(setup, moments)
    fixes = snapshot.gauss_newton(snapshot.fit(tags), snapshot.noise)
    for x, own, step, covariance in zip(tags, values, fixes.step, fixes.covariance, strict=True):
        residual, h = ranges(PLACES, x) - own, (x - PLACES) / ranges(PLACES, x)[:, None]
        w = np.diag(1 / (0.3**2 + (residual / 2.4) ** 2))
        c = np.linalg.inv(h.T @ w @ h + np.diag(OMEGA.half_widths**-2))
        np.testing.assert_allclose(covariance, c)
        np.testing.assert_allclose(step, -c @ h.T @ w @ residual)


@pytest.mark.parametrize(
    ("residuals", "dissents", "proven"),
    [([0, 9, 0, 9, 0], False, False), ([9, 9, 9], True, True), ([1, 2, 3, 4, 5, 6], True, False)],
    ids=["outliers", "a leap", "a drift"],
)
def test_a_sensor_dissents_when_it_keeps_missing(residuals, dissents, proven):
    agreement = Agreement()
    for time, residual in enumerate([0] * 9 + residuals):
        agreement.add(time, residual, 1.0, 1.0, outvoted=False, known=False)
    assert (agreement.dissents_since is not None, agreement.proven) == (dissents, proven)


def test_a_reading_is_passed_on_a_few_times_and_is_news_once():
    sender, receiver, reading = Relay(setup_of()), Relay(setup_of()), Measurement(1.0, "a", "", 2.0)
    sender.add(reading)
    messages = list(iter(sender.message, None))
    for message in messages:
        receiver.hear(message, 1.0)
    assert len(messages) == REPEATS and receiver.drain() == [reading]


def test_a_message_is_bounded_and_holds_the_newest():
    names = tuple(f"{k:é>{MAX_NAME_LENGTH}}" for k in range(500))
    sender, receiver = (Relay(replace(setup_of(), sensors=names)) for _ in range(2))
    for k, name in enumerate(names):
        sender.add(Measurement(k / 1000, name, "", 1.0))
    receiver.hear(message := sender.message(), 1.0)
    assert len(message) <= sender.max_bytes
    assert tuple(reading.sensor for reading in receiver.drain()) == names[-MAX_PER_TAG:]


def test_a_message_of_many_tags_is_no_longer_than_earlier_releases_accept():
    setup = replace(setup_of(), discover="*")
    sender = Relay(setup)
    for time, k, sensor in product((0.0, 2.0), range(256), setup.sensors):
        sender.add(Measurement(time, sensor, f"{k:🏷>{MAX_TAG_LENGTH}}", 1.0))
    assert 200_000 < len(sender.message()) <= sender.max_bytes == 303_646


@pytest.mark.parametrize("row", [(9.0, "a", "", 1.0), (1.0, "z", "", 1.0), (1.0, "a", "z", 1.0)])
def test_readings_from_the_future_or_of_strangers_are_left_out(row):
    relay = Relay(setup_of())
    relay.hear(msgpack.packb([[row], None]), 1.0)
    assert relay.drain() == []


@pytest.mark.parametrize(
    "content",
    [
        7,
        [[(1.0, "a", "", float("nan"))], None],
        [[(1.0, 5, "", 1.0)], None],
        [[(1.0, "a", "", 1.0, 2.0)], None],
        [[], [9, 0.0, 0.0, 0.0, []]],
        [[], [9, 1.0, 0.0, 0.0, [("a", "a", 0.0, 1.0, 2.0, 3.0)]]],
    ],
)
def test_anything_else_is_refused(content):
    with pytest.raises(ValueError, match="not a list of readings"):
        Relay(setup_of()).hear(msgpack.packb(content), 1.0)
