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
from phimesh.engine.inputs.table import Unused
from phimesh.locate.sensors.kinds import SensorsSpec
from phimesh.locate.sensors.kinds.misfit import UserMisfit, trial_points
from phimesh.locate.sensors.kinds.rssi import RssiSpec
from phimesh.locate.sensors.models import Model
from phimesh.locate.sensors.problem import Sensors
from phimesh.locate.sensors.readings import Series, ValidRange
from phimesh.locate.tables.alignment import align
from phimesh.locate.tables.lesson_file import read_lessons
from phimesh.locate.tables.recordings import Recorded, mentions, read_readings
from phimesh.locate.tables.sensor_file import SensorRow, SensorRows, read_sensors
from phimesh.locate.tables.truth import read_tracks
from phimesh.locate.tables.units import degrees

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

    path = existing(folder / spec.sensors, "problem.sensors")
    return read_sensors(path, spec.layout, is_name, spec.in_rooms)


def are_placed(spec: SensorsSpec, rows: Mapping[str, SensorRow]) -> bool:
    """Whether their readings tell a position. If not, only each one's room is known."""
    return not spec.in_rooms or any(len(row.coordinates) for row in rows.values())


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
        spec.globs if spec.live else None,  # in a recording, all the tags are known beforehand
        frozenset(nodes) - rows.keys(),
        position_sd=[getattr(spec, "position_sd", None) if sd is None else sd for sd in own_sd],
        remarks=list(getattr(rows, "remarks", ())),
        warnings=list(getattr(rows, "warnings", ())),
        has_position=are_placed(spec, rows),
    )
    if isinstance(spec, RssiSpec) and spec.lessons is not None:
        path = existing(folder / spec.lessons, "problem.lessons")
        valid = limits[nodes[0]]
        taught = read_lessons(path, rows, nodes, valid, spec.time_unit, spec.averaged or 0.0)
        problem.lessons = taught.moments
        problem.warnings += taught.warnings
    if spec.readings is None:
        return problem
    path = existing(folder / spec.readings, "problem.readings")
    return _with_recording(problem, spec, rows, nodes, omega, path, folder)


def _with_recording(
    problem: Sensors,
    spec: SensorsSpec,
    rows: Mapping[str, SensorRow],
    nodes: Sequence[str],
    omega: Constraint,
    path: Path,
    folder: Path,
) -> Sensors:
    models = dict(zip(nodes, problem.models, strict=True))
    limits = dict(zip(nodes, problem.limits, strict=True))
    scaled = _stored_before_scales(spec) if spec.scaled is None else spec.scaled
    failure = partial(_failure, models, omega) if spec.layout == "any" else None
    known = {node: limit for node, limit in limits.items() if node in rows}
    found = read_readings(path, rows, known, spec.tags, scaled, failure, spec.time_unit, spec.globs)
    truth = None
    unused = Unused([], [])
    if spec.truth:
        truth_path = existing(folder / spec.truth, "problem.truth")
        truth, unused = read_tracks(truth_path, problem.coordinates, spec.time_unit)
    tags = tuple(dict.fromkeys([*(spec.tags or ()), *found.tags]))
    if truth and set(truth) == {""} and _stored_before_scales(spec):
        tags = ()  # its truth cannot be split, so it opens as it always did
    series = _by_node_and_tag(found, nodes, tags, path)
    problem = replace(problem, tags=tags, scaled=scaled, skipped=dict(found.skipped))
    problem.remarks += [*found.remarks, *unused.remarks]
    problem.remarks += _unscored(truth or {}, tags, spec.tags is None)
    problem.skipped_examples = found.examples
    problem.warnings += [*found.warnings, *found.failures.values(), *unused.warnings]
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
    if not are_placed(spec, rows):
        if spec.truth:
            raise InputError(
                "problem.truth: sensors with no coordinates give no position to score. Remove it, "
                "or give problem.sensors the columns x and y."
            )
    elif spec.layout == "places" and omega.inner_radius < NARROW and (flaw := degrees(rows)):
        raise InputError(flaw)


def _stored_before_scales(spec: SensorsSpec) -> bool:
    """Whether this is a folder of release 0.1.0, which never scaled a file's readings.

    That release wrote every key out and moved the files, and a later folder has `scaled`.
    """
    written_out = {"huber", "calibrate"} <= spec.model_fields_set and spec.scaled is None
    return written_out and spec.sensors.startswith("files/")


def _limits(spec: SensorsSpec, model: Model, omega: Constraint) -> ValidRange:
    usual = spec.limits(model, omega)
    return ValidRange(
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
    found: Recorded, nodes: Sequence[str], tags: Sequence[str], path: Path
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
