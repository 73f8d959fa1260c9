"""A scenario, checked and built."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from phimesh.core.draws import digest
from phimesh.core.node import NodeConfig
from phimesh.core.sets import Constraint
from phimesh.core.sets.repeated import for_tags
from phimesh.errors import InputError, suggest
from phimesh.faults.base import Fault, LinkFault, ScenarioFacts
from phimesh.field_types import MAX_NAME_LENGTH
from phimesh.inputs.code import existing
from phimesh.inputs.options import UserFunctions, refuse_stand_ins
from phimesh.inputs.source import locate, override, plain, read_toml
from phimesh.problems import keys as problems
from phimesh.problems.base import Problem
from phimesh.problems.keys import PythonSpec
from phimesh.rooms.plan import Plan
from phimesh.scenario.agreement import shared_settings
from phimesh.scenario.method import build_config, first_decision
from phimesh.scenario.networks import build_network
from phimesh.scenario.schema import Spec
from phimesh.scenario.wiring import MAX_MEMBERS, Wiring
from phimesh.sensors import build as sensors
from phimesh.sensors.build import SensorsSpec
from phimesh.sensors.devices import build_devices
from phimesh.tables import recordings
from phimesh.validation import explain_errors
from phimesh.wire.state import StateCodec


@dataclass(frozen=True)
class RawScenario:
    """A scenario's raw keys and where they came from: all that another process needs."""

    keys: dict[str, Any]
    folder: Path
    origin: str
    file: Path | None = None

    @classmethod
    def read(cls, source: str | os.PathLike[str]) -> "RawScenario":
        path = locate(source)
        keys = {"name": path.stem[:MAX_NAME_LENGTH], **read_toml(path)}
        return cls(keys, path.parent.resolve(), str(source), path)

    def having(self, overrides: Mapping[str, Any]) -> "RawScenario":
        keys = plain(self.keys)
        for key, value in overrides.items():
            try:
                override(keys, key, value)
            except InputError as error:
                raise InputError(f"{self.origin}: {error}") from None
        return replace(self, keys=keys)

    def validate(self) -> Spec:
        try:
            return Spec.model_validate(self.keys)
        except ValidationError as error:
            lines = explain_errors(error, Spec, self.keys)
            raise InputError("\n".join(f"{self.origin}: {line}" for line in lines)) from None

    def build(self) -> "BuiltScenario":
        spec = self.validate()
        try:
            return BuiltScenario(self, spec)
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from error.__cause__


class BuiltScenario:
    """Everything that the drivers and scoring take from a scenario."""

    def __init__(self, raw: RawScenario, spec: Spec) -> None:
        self.raw, self.spec = raw, spec
        problem = spec.problem
        refuse_stand_ins(getattr(problem, "options", {}), "problem.options")
        refuse_stand_ins(spec.method.options, "method.options")
        self.sensors: dict[str, recordings.SensorRow] = {}
        if isinstance(problem, SensorsSpec):
            self.sensors = sensors.sensor_rows(problem, raw.folder, spec.network.nodes)
        positions = {name: row.coordinates for name, row in self.sensors.items()}
        self.network = build_network(
            spec.network, positions, spec.seed, raw.folder, spec.rate_hz, spec.rounds
        )
        self.nodes = self.network.nodes
        if self.sensors and not self.sensors.keys() & self.nodes:
            raise InputError(
                "network.nodes: none is in problem.sensors. Remove it, or use their names."
            )
        self.omega, self.problem = self._problem()
        self.rounds = spec.rounds or self.problem.rounds
        self.live = problem.live if isinstance(problem, SensorsSpec) else None
        if self.live is not None and spec.timing == "lockstep":
            raise InputError(
                'timing: live readings come in real time. Use "clocked", or remove it.'
            )
        self.devices = (
            build_devices(
                self.live, self.sensors, self.problem.tags, self.problem.discover, raw.folder
            )
            if self.live
            else {}
        )
        self.clocked = spec.timing == "clocked" or self.live is not None
        self.wiring: Wiring | None = None
        if spec.network.rewire:
            self.wiring = Wiring(spec.network, self.nodes, positions, spec.seed, self.clocked)
        self.config: NodeConfig = build_config(
            spec, self.problem, self.omega, self.network, self.rounds, raw.folder
        )
        for name in spec.files:
            existing(raw.folder / name, "files")
        self.faults: dict[str, Fault] = {str(k): fault for k, fault in enumerate(spec.faults)}
        """Each under the key that seeds its draws."""
        for k, fault in self.faults.items():
            if flaw := self.flaw_in(fault):
                raise InputError(f"faults.{k}: {flaw}")

    def _problem(self) -> tuple[Constraint, Problem]:
        spec, keys, nodes, folder = self.spec, self.spec.problem, list(self.nodes), self.raw.folder
        code = UserFunctions(folder, keys.options if isinstance(keys, PythonSpec) else {})
        if isinstance(keys, SensorsSpec):
            omega = spec.constraint.build(sensors.dimension_of(keys, self.sensors), code.load)
            sensed = sensors.build_sensors(keys, self.sensors, nodes, omega, spec.rate_hz, folder)
            sensed.metrics = problems.build_metrics(keys, code)
            return for_tags(omega, len(sensed.tags)), sensed
        omega = spec.constraint.build(problems.dimension_of(keys), code.load)
        problem = problems.build_problem(keys, nodes, omega, spec.seed, spec.rate_hz, code)
        if isinstance(keys, PythonSpec):
            start = first_decision(spec.method, omega)
            problem.inequalities = problems.build_limits(keys, nodes, start, code)
        problem.metrics = problems.build_metrics(keys, code)
        code.require_all_used()
        return omega, problem

    @property
    def scores_objective(self) -> bool:
        """A user's cost may be hardware, and a live sensor's is known to its node alone."""
        asked = getattr(self.spec.problem, "objective", None)
        by_default = not isinstance(self.spec.problem, PythonSpec)
        return self.live is None and (by_default if asked is None else bool(asked))

    def flaw_in(self, fault: Fault, injected: bool = False) -> str | None:
        """Why this fault cannot happen in this scenario, if it cannot."""
        rewires = self.wiring is not None
        # An order may name a node that has joined.
        for node in () if injected and rewires else fault.named_nodes():
            if node not in self.network.index:
                return f"there is no node {node!r}. {suggest(node, self.nodes)}"
        links = fault.links if isinstance(fault, LinkFault) and not rewires else None
        for source, target in links or ():
            if target not in self.network.out_neighbours(source):
                heard_by = ", ".join(self.network.out_neighbours(source))
                return f"there is no link {source} → {target}. {source} sends to {heard_by}."
        mixes_decision = self.config.method.mixes_decision
        return fault.flaw(
            ScenarioFacts(
                self.problem.has_sensor,
                mixes_decision,
                rewires,
                injected,
                self.problem.dimension,
                self.raw.folder,
            )
        )

    def require_node(self, name: str) -> str:
        if name not in self.network.index:
            raise InputError(
                f"{self.raw.origin}: there is no node {name!r}. {suggest(name, self.nodes)}"
            )
        return name

    @property
    def plan(self) -> Plan | None:
        """The zones, if there are any."""
        return self.config.setting.options["plan"] if self.spec.zones else None

    @property
    def has_site(self) -> bool:
        """Whether its nodes always publish under `@site`."""
        return bool(self.spec.zones or self.problem.discover)

    @property
    def coordinates(self) -> int:
        """Of one tag."""
        return self.problem.dimension // (len(self.problem.tags) or 1)

    @cached_property
    def estimate_stride(self) -> int | None:
        """The rounds between recorded estimates. Only the tracker's say more than x does."""
        return max(round(self.spec.rate_hz / 10), 1) if self.config.method.tracks else None

    @cached_property
    def width(self) -> int:
        return self.config.method(self.config.setting).width

    @cached_property
    def fingerprint(self) -> int:
        """The same for scenarios whose nodes can work together, wherever their files are.

        It is on the wire, so it must never change for a scenario that an earlier release can run.
        """
        config, setting = self.config, self.config.setting
        leak = self.spec.mixing.leak if config.mixing.robust else 0.0  # whether or not it applies
        shared = [
            self.spec.problem.kind,
            *(self.wiring.recipe if self.wiring else (self.nodes, self.network.graphs)),
            self.omega.center.tolist(),
            self.omega.half_widths.tolist(),
            config.method.__name__,
            [config.mixing.robust, config.mixing.floor, leak],
            [setting.rate_hz, setting.step, setting.constant_step, self.width, self.clocked],
            self.problem.world,
        ]
        if config.mixing.resolution is not None:
            shared.append(config.mixing.resolution)
        if config.mixing.tolerate is not None:
            shared.append(["trimmed", config.mixing.tolerate])
        if config.mixing.robust and self.network.sums_by_link:  # earlier releases sum by graph
            shared.append("sums by link")
        return digest(shared) % 2**32

    @cached_property
    def settings(self) -> dict[str, str]:
        """What else nodes must agree on."""
        return shared_settings(self.spec, self.problem.tags)

    @cached_property
    def codec(self) -> StateCodec:
        nodes, degree = self.network.index, self.network.most_receivers
        return StateCodec(
            self.fingerprint,
            self.problem.dimension,
            self.width,
            None if self.wiring else nodes,
            MAX_MEMBERS if self.wiring else degree,
            self.config.mixing.resolution,
            self.config.method(self.config.setting).max_relay_bytes,
        )
