"""Live readings that are held up on their way, as stories in virtual time."""

import json
import math
from datetime import UTC, datetime

import pytest

from phimesh.engine.wire.devices import Device
from phimesh.locate.live.device_clock import DeviceClock
from tests.locate.installations import HEIGHT, Installation
from tests.virtual import Lab, story

EPOCH = 1.8e9
ROOM = Installation(seconds=1)


@pytest.mark.parametrize(
    "written",
    [
        EPOCH,
        EPOCH * 1e3,
        int(EPOCH * 1e6),
        str(EPOCH * 1e9),
        datetime.fromtimestamp(EPOCH, UTC).isoformat(),
        "2027-01-15T08:00:00",
    ],
)
def test_a_time_is_read_in_any_usual_form(written):
    assert Device("t", time="a.t").stamp(json.dumps({"a": {"t": written}}).encode()) == EPOCH


@pytest.mark.parametrize("written", [0, -5, 1e300, "soon", None, True, [], "0001-01-01T00:00:00"])
def test_anything_else_is_no_time(written):
    assert math.isnan(Device("t", time="t").stamp(json.dumps({"t": written}).encode()))


def test_a_clock_that_is_off_is_learnt_and_one_absurd_time_does_not_spoil_it():
    clock = DeviceClock()
    stamps = [500, 501, 1e9, 503, 501.5, -1e9, 506]
    assert [clock.age(stamp, now) for now, stamp in enumerate(stamps)] == [
        0,
        0,
        None,
        0,
        2.5,
        None,
        0,
    ]


@pytest.mark.parametrize(("step", "seconds"), [(86400, 3), (-86400, 3), (-60, 32)])
def test_a_clock_that_is_set_is_followed(step, seconds):
    clock = DeviceClock()
    ages = [clock.age(EPOCH + now + step * (now >= 10), now) for now in range(60)]
    assert ages[10] != 0 and set(ages[10 + seconds :]) == {0}


@pytest.mark.parametrize(("timed", "spacing"), [(True, 0.0), (True, 0.1), (False, 0.02)])
@story
async def test_a_backlog_is_not_taken_for_the_present(tmp_path, timed, spacing):
    """Readings are held up from 3 s to 9 s, and then come `spacing` apart until they catch up."""
    problem = {"kind": "ranges", "height": HEIGHT, "sensors": "sensors.csv"}
    live = {"topic": "{node}", "field": "r", **({"time": "t"} if timed else {})}
    lab = Lab(ROOM.write(tmp_path, {"problem": problem | {"live": live}, "rate_hz": 10})).start()
    now, sent, errors = 0.0, -1.0, []
    for taken in (k / 5 for k in range(80)):
        sent = max(taken if not 3 < taken < 9 else 9, sent + spacing)
        await lab.wait(sent - now)
        now = sent
        for k, (name, (x, y)) in enumerate(ROOM.anchors.items()):
            r = math.dist((9 * x, 6 * y, 2.4), (*ROOM.place(taken), HEIGHT))
            payload = json.dumps({"r": r, "t": EPOCH + 100 * k + taken}).encode()
            lab[name].agent.attachments[-1].sensor.receive(name, payload, False, None)
        estimate = lab.node("a").estimate()
        if not (estimate.lost or estimate.doubt):
            errors.append(
                math.dist(estimate.x, ROOM.place(now)) / max(0.5, 4 * math.hypot(*estimate.sd))
            )
    assert len(errors) > 20 and max(errors) < 1
    assert not estimate.doubt and math.dist(estimate.x, ROOM.place(now)) < 0.2
