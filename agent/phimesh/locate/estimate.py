"""The tracker's estimates: their doubts, and all tags taken together."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phimesh.deploy.estimate import SUSPICIONS, Estimate, Place, SensorState

DOUBTS = {
    "too_few_sensors": "the sensors that are working do not fix a position",
    "ambiguous": "another place fits the readings about as well",
    "outside": "the readings point outside the allowed area",
    "poor_fit": "the readings disagree with each other by more than their noise",
    "behind": "the node cannot keep up, so its estimate is older than it should be",
}
BEHIND_CURE = "Lower rate_hz, follow fewer tags, or give it a faster or less busy machine."
# A later release may have more reasons. An estimate that gives one is still in doubt.
_LATER_DOUBT = re.compile(r"[a-z_]{1,32}")
MAX_DOUBTS = 16


def of_tags(listed: Sequence[Estimate], discovered: Sequence[Estimate] | None = None) -> Estimate:
    """The tracker's estimate of all its tags. One that has left is no reason to doubt the rest.

    x and `sd` keep their length, so they hold only the tags that the scenario lists.
    """
    if listed[0].tag is None and discovered is None:
        return listed[0]
    parts = [*listed, *(discovered or ())]
    present = [part for part in parts if not part.lost] or parts
    reasons = dict.fromkeys(why for part in present for why in part.doubt)
    return replace(
        present[0],
        x=np.concatenate([part.x for part in listed]),
        sd=np.concatenate([part.sd for part in listed]),
        doubt=tuple(why for why in DOUBTS | reasons if why in reasons),
        tag=None,
        tags={part.tag: part for part in parts if part.tag is not None},
        away=all(part.away for part in parts),
        place=parts[0].place if len(parts) == 1 else None,
        tentative=False,
        forgotten_at=None,
        discovers=discovered is not None,
    )


def from_json(
    fields: Any, tags: Sequence[str], coordinates: int, most_discovered: int = 0
) -> Estimate:
    """A tracker's estimate, or raise `ValueError`. Anyone may have published it."""
    try:
        when = fields["round"], fields["time"]
        _require(_are_finite(*when))
        sensor = _sensor_in(fields, coordinates)
        listed = [_part(fields["tags"][tag], tag, when, sensor, coordinates) for tag in tags]
        listed = listed or [_part(fields, None, when, sensor, coordinates)]
        if not most_discovered:
            return of_tags(listed)
        others = [tag for tag in fields["tags"] if tag not in tags][:most_discovered]
        discovered = [_part(fields["tags"][tag], tag, when, sensor, coordinates) for tag in others]
        return of_tags(listed, discovered)
    except (KeyError, TypeError, OverflowError, AttributeError) as error:
        raise ValueError("it is not an estimate") from error


def _sensor_in(fields: Any, coordinates: int) -> SensorState:
    own = SensorState(**{key: fields[key] for key in SensorState._fields if key in fields})
    optional = filter(None, (own.rate, own.age, own.residual, own.shift))
    hears = own.hears or {}
    _require(_are_finite(own.offset, own.noise, *(own.position or ()), *optional, *hears.values()))
    _require(not own.position or len(own.position) == coordinates)
    _require(own.suspect in (None, *SUSPICIONS))
    return own


def _part(
    fields: Any, tag: str | None, when: tuple[int, float], sensor: SensorState, coordinates: int
) -> Estimate:
    x = fields.get("x", [])
    sd = fields.get("sd", [])
    lost = fields["lost"]
    doubt = fields["doubt"]
    _require(len(x) == len(sd) == coordinates and _are_finite(*x, *sd))
    _require(type(lost) is bool and type(doubt) is list and len(doubt) <= MAX_DOUBTS)
    _require(all(why in DOUBTS or _LATER_DOUBT.fullmatch(why) for why in doubt))
    _require(_is_name(tag))
    place = None
    if "zone" in fields:
        place = Place(*[fields[key] for key in Place._fields])
        _require(_are_finite(place.zone_probability, place.zone_since))
        _require(_is_name(place.zone) and _is_name(place.floor))
    return Estimate(
        np.array(x),
        *when,
        np.array(sd),
        lost,
        tuple(doubt),
        tag,
        sensor,
        away=fields.get("away") is True,
        place=place,
        tentative=fields.get("tentative") is True,
    )


def _are_finite(*numbers: Any) -> bool:
    return math.isfinite(math.fsum(numbers))


def _is_name(name: Any) -> bool:
    """Text that cannot be encoded raises `ValueError`."""
    return name is None or bool(str.encode(name))


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("it is not an estimate")
