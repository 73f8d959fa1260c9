"""What the nodes' estimates say of each tag, taken together."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from phimesh.deploy.estimate import Estimate
from phimesh.engine.core.arrays import Array

Views = Mapping[str, Sequence[Estimate]]
"""For each tag, the estimate of each node that knows it. A lone target is called ""."""


def views_of(estimates: Iterable[Estimate], listed: Sequence[str]) -> Views:
    views: dict[str, list[Estimate]] = defaultdict(list)
    for estimate in estimates:
        for part in estimate.by_tag(listed):
            views[part.tag or ""].append(part)
    return views


def agreed(views: Views) -> dict[str, Estimate]:
    """The nodes' median, and what at least half of them say."""
    majorities = [_in_commonest_zone(own) for own in views.values()]
    x = _medians([[view.x for view in most] for most in majorities])
    sd = _medians([[view.sd for view in own if view.sd is not None] for own in views.values()])
    return {
        tag: replace(
            majorities[k][0],
            x=x[k],
            sd=sd[k],
            lost=2 * sum(view.lost for view in own) >= len(own),
            doubt=_common_doubts(own),
        )
        for k, (tag, own) in enumerate(views.items())
    }


def _in_commonest_zone(views: Sequence[Estimate]) -> list[Estimate]:
    groups: dict[object, list[Estimate]] = defaultdict(list)
    for view in views:
        groups[view.place and view.place.zone, view.away].append(view)
    return max(groups.values(), key=len)


def _common_doubts(views: Sequence[Estimate]) -> tuple[str, ...]:
    reasons = [reason for view in views for reason in set(view.doubt)]
    if not reasons:
        return ()
    return tuple(sorted(why for why, count in Counter(reasons).items() if 2 * count >= len(views)))


def _table(groups: Sequence[Sequence[Array]]) -> Array:
    """By group, member and axis, with NaN where a group has fewer members than the largest."""
    table = np.full((len(groups), max(map(len, groups)), len(groups[0][0])), np.nan)
    for row, group in zip(table, groups, strict=True):
        row[: len(group)] = group
    return table


def _medians(groups: Sequence[Sequence[Array]]) -> Array:
    """In one sort, since a call of `np.median` for each of 256 tags would cost far more."""
    if not groups:
        return np.empty((0, 0))
    ordered = np.sort(_table(groups), axis=1)
    rows = np.arange(len(groups))
    sizes = np.array([len(group) for group in groups])
    medians: Array = ordered[rows, (sizes - 1) // 2] / 2 + ordered[rows, sizes // 2] / 2
    return medians


def disagreement(views: Views) -> float:
    """The farthest that any node puts a tag from the nodes' mean, or NaN with no tag.

    A node that has lost the tag counts, as it still publishes a position. A tag that has left
    does not.
    """
    present = [own for own in views.values() if not all(v.away or v.tentative for v in own)]
    if not present:
        return math.nan
    table = _table([[view.x for view in own] for own in present])
    distances = np.linalg.norm(table - np.nanmean(table, axis=1, keepdims=True), axis=2)
    return float(np.nanmax(distances))
