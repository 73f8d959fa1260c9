"""A [problem] table of real sensors and its files, built into a problem."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from phimesh.engine.core.sets import Constraint
from phimesh.engine.core.user_code import BadAnswer
from phimesh.engine.errors import InputError, listed
from phimesh.engine.inputs.code import existing
from phimesh.locate.sensors.kinds import AnySensorsSpec, SensorsSpec
from phimesh.locate.sensors.kinds.misfit import UserMisfit, trial_points
from phimesh.locate.sensors.models import Model
from phimesh.locate.sensors.problem import Sensors
from phimesh.locate.sensors.readings import Limits, Series
from phimesh.locate.tables.recordings import Readings, align, mentions, read_readings, read_truth
from phimesh.locate.tables.sensor_file import SensorRow, SensorRows, read_sensors
from phimesh.locate.tables.units import degrees

__all__ = ["AnySensorsSpec", "SensorsSpec", "build_sensors", "dimension_of", "sensor_rows"]

# An Ω narrower than this, with sensors that seem to be in degrees, cannot be meant in metres.
NARROW = 0.05


def sensor_rows(spec: SensorsSpec, folder: Path, nodes: object = None) -> SensorRows:
    """`nodes` is network.nodes. A run's folder lists them, and so keeps the sensors that it had."""

    def is_name(name: str) -> bool:
        if isinstance(nodes, list):
            return name in nodes
        if spec.readings is None:
            return not name.startswith("# ") and "total" not in name.lower()
        return mentions(existing(folder / spec.readings, "problem.readings"), name)

    return read_sensors(existing(folder / spec.sensors, "problem.sensors"), spec.layout, is_name)


def dimension_of(spec: SensorsSpec, rows: Mapping[str, SensorRow]) -> int:
    """The coordinates of one tag."""
    return spec.coordinates(next(iter(rows.values())))


def build_sensors(
    spec: SensorsSpec,
    rows: Mapping[str, SensorRow],
    nodes: Sequence[str],
    omega: Constraint,
    rate_hz: float,
    folder: Path,
) -> Sensors:
    """`omega` is for one tag. A node that is not in the sensors file only relays."""
    _check(spec, rows, omega)
    relay = next(iter(rows.values()))  # any row will do, as no reading is ever set against it
    models = {node: spec.model(node, rows.get(node, relay), folder) for node in nodes}
    limits = {node: _limits(spec, model, omega) for node, model in models.items()}
    own_sd = (rows.get(node, relay).position_sd for node in nodes)
    problem = Sensors(
        list(models.values()),
        list(limits.values()),
        dimension_of(spec, rows),
        spec.huber or spec.usual_huber,
        rate_hz,
        spec.stale,
        tuple(spec.tags or ()),
        spec.discover if spec.live else None,  # in a recording, all the tags are known beforehand
        frozenset(nodes) - rows.keys(),
        position_sd=[getattr(spec, "position_sd", None) if sd is None else sd for sd in own_sd],
        remarks=list(getattr(rows, "remarks", ())),
        warnings=list(getattr(rows, "warnings", ())),
    )
    if spec.readings is None:
        return problem
    path = existing(folder / spec.readings, "problem.readings")
    scaled = _stored_before_scales(spec) if spec.scaled is None else spec.scaled
    failure = partial(_failure, models, omega) if spec.layout == "any" else None
    known = {node: limit for node, limit in limits.items() if node in rows}
    found = read_readings(
        path, rows, known, spec.tags, scaled, failure, spec.time_unit, spec.discover
    )
    truth = None
    remarks = list[str]()
    if spec.truth:
        truth_path = existing(folder / spec.truth, "problem.truth")
        truth, remarks = read_truth(truth_path, problem.coordinates, spec.time_unit)
    tags = tuple(dict.fromkeys([*(spec.tags or ()), *found.tags]))
    if truth and set(truth) == {""} and _stored_before_scales(spec):
        tags = ()  # its truth cannot be split, so it opens as it always did
    series = _by_node_and_tag(found, nodes, tags, path)
    problem = replace(problem, tags=tags, scaled=scaled, skipped=dict(found.skipped))
    problem.remarks += [*found.remarks, *remarks, *_unscored(truth or {}, tags, spec.tags is None)]
    problem.skipped_examples = found.examples
    problem.warnings += [*found.warnings, *found.failures.values()]
    align(problem, nodes, series, None if truth is None else _tracks(truth, tags), path)
    return problem


def _check(spec: SensorsSpec, rows: Mapping[str, SensorRow], omega: Constraint) -> None:
    if (spec.readings is None) == (spec.live is None):
        raise InputError(
            "problem.readings: give either a CSV of readings or a [problem.live] table, not "
            + ("neither." if spec.live is None else "both.")
        )
    if spec.live is not None and spec.truth:
        raise InputError("problem.truth: live readings cannot be lined up with a file. Remove it.")
    if spec.forget and not spec.discover:
        raise InputError(
            "problem.forget: it is for tags that come and go. Remove it, or set problem.discover."
        )
    if spec.min is not None and spec.max is not None and spec.min >= spec.max:
        raise InputError("problem.min: no reading would be valid. Make it less than problem.max.")
    if twice := {tag for tag in spec.tags or () if (spec.tags or []).count(tag) > 1}:
        raise InputError(f"problem.tags: {listed(sorted(twice))} is listed twice. List it once.")
    if spec.layout == "places" and omega.inner_radius < NARROW and (flaw := degrees(rows)):
        raise InputError(flaw)


def _stored_before_scales(spec: SensorsSpec) -> bool:
    """Whether this is a folder of release 0.1.0, which never scaled a file's readings.

    That release wrote every key out and moved the files, and a later folder has `scaled`.
    """
    written_out = {"huber", "calibrate"} <= spec.model_fields_set and spec.scaled is None
    return written_out and spec.sensors.startswith("files/")


def _limits(spec: SensorsSpec, model: Model, omega: Constraint) -> Limits:
    usual = spec.limits(model, omega)
    return Limits(
        usual.lowest if spec.min is None else spec.min,
        usual.highest if spec.max is None else spec.max,
    )


def _failure(
    models: Mapping[str, Model], omega: Constraint, node: str, reading: float
) -> str | None:
    """Why a user's misfit fails on this reading, if it does so wherever it is tried."""
    model = models[node]
    why = None
    assert isinstance(model, UserMisfit)
    for x in trial_points(omega):
        try:
            model.once(x, reading)
        except BadAnswer as error:
            why = str(error)
        else:
            return None
    return why


def _joined(parts: Sequence[Series], width: tuple[int, ...] = ()) -> Series:
    times, values = zip((np.empty(0), np.empty((0, *width))), *parts, strict=True)
    return np.concatenate(times), np.concatenate(values)


def _by_node_and_tag(
    found: Readings, nodes: Sequence[str], tags: Sequence[str], path: Path
) -> list[Series]:
    if len(tags) < 2:
        names = ["", *found.tags]
        parts = ([found.series.get((node, tag)) for tag in names] for node in nodes)
        return [_joined([part for part in own if part]) for own in parts]
    if not found.tags:
        raise InputError(
            f"{path}: problem.tags lists several tags, but no reading names one. Add a tag column."
        )
    if untagged := sum(len(times) for (_, tag), (times, _) in found.series.items() if not tag):
        found.skipped["no_tag"] += untagged
    return [found.series.get((node, tag)) or _joined([]) for node in nodes for tag in tags]


def _unscored(truth: Mapping[str, Series], tags: Sequence[str], all_kept: bool) -> Iterator[str]:
    """A tag that is spelt differently in the two files would drop out of the score unseen."""
    if not tags or not any(truth):
        return
    if missing := [tag for tag in tags if tag not in truth]:
        yield f"problem.truth: it has no rows for the tags {listed(missing)}."
    if all_kept and (strangers := [tag or "(blank)" for tag in truth if tag not in tags]):
        yield f"problem.truth: these tags have no readings: {listed(strangers)}."


def _tracks(truth: Mapping[str, Series], tags: Sequence[str]) -> list[Series]:
    if len(tags) < 2 and len(truth) == 1:
        return list(truth.values())
    if not truth.keys() & set(tags):
        has = f"the tags {listed(truth)}" if any(truth) else "no tag column"
        wanted = f"the tags {listed(tags)}" if tags else "none"
        raise InputError(
            f"problem.truth: it has {has}, and the readings have {wanted}. Give both files a tag "
            "column with the same names."
        )
    width = next(iter(truth.values()))[1].shape[1:]
    return [truth.get(tag) or _joined([], width) for tag in tags]
