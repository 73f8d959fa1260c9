"""A scenario, checked and built."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Protocol

from pydantic import ValidationError

from phimesh.engine.applications import asked_for, at_seam
from phimesh.engine.core.draws import digest
from phimesh.engine.core.node import NodeConfig
from phimesh.engine.core.sets import Constraint
from phimesh.engine.errors import InputError, suggest
from phimesh.engine.faults.base import Fault, LinkFault, ScenarioFacts
from phimesh.engine.field_types import MAX_NAME_LENGTH
from phimesh.engine.inputs.code import existing
from phimesh.engine.inputs.options import UserFunctions, refuse_stand_ins
from phimesh.engine.inputs.source import locate, override, plain, read_toml
from phimesh.engine.problem.base import Problem
from phimesh.engine.problem.kind import Ground, ProblemKind, kind_in, kind_named
from phimesh.engine.problem.metrics import build_metrics
from phimesh.engine.scenario.agreement import shared_settings
from phimesh.engine.scenario.method import build_config, first_decision
from phimesh.engine.scenario.networks import build_network
from phimesh.engine.scenario.schema import Spec, schema_for
from phimesh.engine.scenario.wiring import MAX_MEMBERS, Wiring
from phimesh.engine.validation import explain_errors
from phimesh.engine.wire.state import StateCodec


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
            table, _, rest = key.partition(".")
            if table == "problem" and (kind := kind_in(keys)):
                kind.make_room(keys["problem"], rest.partition(".")[0])
            try:
                override(keys, key, value)
            except InputError as error:
                raise InputError(f"{self.origin}: {error}") from None
        return replace(self, keys=keys)

    def validate(self) -> Spec:
        schema = schema_for(self.keys)
        try:
            return schema.model_validate(self._with_usual_method())
        except ValidationError as error:
            lines = explain_errors(error, schema, self.keys)
            raise InputError("\n".join(f"{self.origin}: {line}" for line in lines)) from None

    def _with_usual_method(self) -> dict[str, Any]:
        kind = kind_in(self.keys)
        table = self.keys.get("method", {})
        if kind is None or kind.method is None or not isinstance(table, dict):
            return self.keys
        return self.keys | {"method": {"name": kind.method} | table}

    def build(self) -> "BuiltScenario":
        spec = self.validate()
        try:
            return BuiltScenario(self, spec)
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from error.__cause__


class ScenarioSeam(Protocol):
    def check(self, scenario: "BuiltScenario") -> None:
        """Raise `InputError` if its problem, its method and its other tables do not go together."""


class BuiltScenario:
    """Everything that the drivers and scoring take from a scenario."""

    def __init__(self, raw: RawScenario, spec: Spec) -> None:
        self.raw = raw
        self.spec = spec
        problem = spec.problem
        refuse_stand_ins(getattr(problem, "options", {}), "problem.options")
        refuse_stand_ins(spec.method.options, "method.options")
        kind = kind_named(problem.kind)
        positions = kind.places(problem, raw.folder, spec.network.nodes)
        self.network = build_network(
            spec.network, positions, spec.seed, raw.folder, spec.rate_hz, spec.rounds
        )
        self.nodes = self.network.nodes
        self.omega, self.problem = self._problem(kind)
        self.rounds = spec.rounds or self.problem.rounds
        if self.problem.live and spec.timing == "lockstep":
            raise InputError(
                'timing: live readings come in real time. Use "clocked", or remove it.'
            )
        self.clocked = spec.timing == "clocked" or self.problem.live
        self.wiring: Wiring | None = None
        if spec.network.rewire:
            self.wiring = Wiring(spec.network, self.nodes, positions, spec.seed, self.clocked)
        self.config: NodeConfig = build_config(
            spec, self.problem, self.omega, self.network, self.rounds, raw.folder
        )
        seams: list[ScenarioSeam] = self.at_seam("scenario")
        for seam in seams:
            seam.check(self)
        for name in spec.files:
            existing(raw.folder / name, "files")
        self.faults: dict[str, Fault] = {str(k): fault for k, fault in enumerate(spec.faults)}
        """Each under the key that seeds its draws."""
        for k, fault in self.faults.items():
            if flaw := self.flaw_in(fault):
                raise InputError(f"faults.{k}: {flaw}")

    def _problem(self, kind: ProblemKind[Any]) -> tuple[Constraint, Problem]:
        spec = self.spec
        code = UserFunctions(self.raw.folder, getattr(spec.problem, "options", {}))
        ground = Ground(
            nodes=list(self.nodes),
            listed_nodes=spec.network.nodes,
            seed=spec.seed,
            rate_hz=spec.rate_hz,
            folder=self.raw.folder,
            code=code,
            omega=lambda dimension: spec.constraint.build(dimension, code.load),
            start=partial(first_decision, spec.method),
        )
        omega, problem = kind.build(spec.problem, ground)
        problem.metrics = build_metrics(spec.problem, code)
        code.require_all_used()
        return omega, problem

    def at_seam(self, seam: str) -> list[Any]:
        """The modules with which this scenario's applications join in there."""
        return at_seam(seam, asked_for(self.raw.keys))

    @property
    def scores_objective(self) -> bool:
        """A live problem's costs are known to their nodes alone."""
        asked = self.spec.problem.objective
        wanted = self.problem.scores_objective if asked is None else asked
        return wanted and not self.problem.live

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
    def coordinates(self) -> int:
        """Of one of the things that x holds."""
        return self.problem.dimension // (len(self.problem.tags) or 1)

    @cached_property
    def estimate_stride(self) -> int | None:
        """The rounds between recorded estimates. None where they say no more than x does."""
        return max(round(self.spec.rate_hz / 10), 1) if self.config.method.tracks else None

    @cached_property
    def width(self) -> int:
        return self.config.method(self.config.setting).width

    @cached_property
    def fingerprint(self) -> int:
        """The same for scenarios whose nodes can work together, wherever their files are.

        It is on the wire, so it must never change for a scenario that an earlier release can run.
        """
        config = self.config
        setting = self.config.setting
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
        if config.method._revision:
            shared.append(["revision", config.method._revision])
        return digest(shared) % 2**32

    @cached_property
    def settings(self) -> dict[str, str]:
        """What else nodes must agree on."""
        return shared_settings(self.spec, self.problem.tags)

    @cached_property
    def codec(self) -> StateCodec:
        nodes = self.network.index
        degree = self.network.most_receivers
        return StateCodec(
            self.fingerprint,
            self.problem.dimension,
            self.width,
            None if self.wiring else nodes,
            MAX_MEMBERS if self.wiring else degree,
            self.config.mixing.resolution,
            self.config.method(self.config.setting).max_relay_bytes,
        )
