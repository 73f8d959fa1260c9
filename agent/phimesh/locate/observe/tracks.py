"""What the nodes' estimates say of each tag, one by one and taken together."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from phimesh.deploy.estimate import Estimate

if TYPE_CHECKING:  # an agent keeps no record, and its memory is tight
    from phimesh.lab.results.record import Record


def tracks(record: "Record", up: Mapping[str, bool]) -> dict[str, Estimate]:
    """The view of the nodes that are up: their median, and what at least half of them say."""
    views: dict[str, list[Estimate]] = defaultdict(list)
    for node, estimate in list(record.sensing.estimates.items()):
        if up.get(node):
            for part in estimate.by_tag(record.scenario.problem.tags):
                views[part.tag or ""].append(part)
    return {tag: _agreed(found) for tag, found in views.items()}


def _agreed(views: Sequence[Estimate]) -> Estimate:
    reasons = Counter(reason for view in views for reason in set(view.doubt))
    zone, _ = Counter((view.zone, view.away) for view in views).most_common(1)[0]
    most = [view for view in views if (view.zone, view.away) == zone]
    return replace(
        most[0],
        x=np.median([view.x for view in most], axis=0),
        sd=np.median(np.array([view.sd for view in views]), axis=0),
        lost=2 * sum(view.lost for view in views) >= len(views),
        doubt=tuple(sorted(why for why, count in reasons.items() if 2 * count >= len(views))),
    )


def suspects(record: "Record", up: Mapping[str, bool]) -> list[str]:
    """The running sensors that look stuck, moved or wrong."""
    estimates = list(record.sensing.estimates.items())  # the metrics ask from another thread
    return sorted(node for node, estimate in estimates if estimate.suspect and up.get(node))
