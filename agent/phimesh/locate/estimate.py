"""The tracker's estimates: their doubts, and all tags taken together."""

import math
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


def of_tags(listed: Sequence[Estimate], discovered: Sequence[Estimate] | None = None) -> Estimate:
    """The tracker's estimate of all its tags. One that has left is no reason to doubt the rest.

    x and `sd` keep their length, so they hold only the tags that the scenario lists.
    """
    if listed[0].tag is None and discovered is None:
        return listed[0]
    parts = [*listed, *(discovered or ())]
    present = [part for part in parts if not part.lost] or parts
    return replace(
        present[0],
        x=np.concatenate([part.x for part in listed]),
        sd=np.concatenate([part.sd for part in listed]),
        doubt=tuple(why for why in DOUBTS if any(why in part.doubt for part in present)),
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

    def part(tag: str | None) -> Estimate:
        of = fields if tag is None else fields["tags"][tag]
        x, sd, lost, doubt = (of[key] for key in ("x", "sd", "lost", "doubt"))
        place = Place(*(of[key] for key in Place._fields)) if "zone" in of else None
        zone, probability, floor, since = place or (None, 0, None, 0)
        if not (
            math.isfinite(math.fsum([*x, *sd, *when, *numbers, probability, since]))
            and len(x) == len(sd) == coordinates
            and len(own.position or x) == coordinates
            and (type(lost), type(doubt)) == (bool, list)
            and set(doubt) <= DOUBTS.keys()
            and own.suspect in (None, *SUSPICIONS)
            and all(name is None or str.encode(name) for name in (tag, zone, floor))
        ):
            raise ValueError("it is not an estimate")
        found = Estimate(np.array(x), *when, np.array(sd), lost, tuple(doubt), tag, own)
        away, tentative = (of.get(key) is True for key in ("away", "tentative"))
        return replace(found, away=away, place=place, tentative=tentative)

    try:
        when = fields["round"], fields["time"]
        own = SensorState(**{key: fields[key] for key in SensorState._fields if key in fields})
        rest = own.rate, own.age, own.residual, own.shift
        numbers = [own.offset, own.noise, *(own.position or ()), *filter(None, rest)]
        listed = [part(tag) for tag in tags] or [part(None)]
        if not most_discovered:
            return of_tags(listed)
        others = [tag for tag in fields["tags"] if tag not in tags]
        return of_tags(listed, [part(tag) for tag in others[:most_discovered]])
    except (KeyError, TypeError, OverflowError) as error:
        raise ValueError("it is not an estimate") from error
