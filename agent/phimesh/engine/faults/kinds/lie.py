from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from phimesh.engine.core.arrays import Array, vector
from phimesh.engine.core.draws import generator
from phimesh.engine.core.messages import State
from phimesh.engine.core.user_code import BadAnswer, ask
from phimesh.engine.errors import InputError, suggest
from phimesh.engine.faults.base import (
    Condition,
    FaultSite,
    NodeFault,
    Occasion,
    ScenarioFacts,
    Trait,
)
from phimesh.engine.field_types import Code, Numbers, Probability
from phimesh.engine.inputs.code import resolve

MODES = "wild", "target", "push", "subtle"


class Lie(NodeFault):
    """`wild` broadcasts are about `size` off. The other modes stay within what is believed."""

    kind: Literal["lie"]
    mode: Code = "wild"
    size: Annotated[float, Field(gt=0, le=1e90)] = 1e6
    probability: Probability = 0.05
    point: Numbers | None = None
    traits = Trait.LOSES_SUMS

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_the_mode(cls, keys: Any) -> Any:
        plausible = isinstance(keys, dict) and keys.get("mode", "wild") != "wild"
        return {"probability": 1.0, "size": 1.0, **keys} if plausible else keys

    @property
    def deceives(self) -> bool:
        return self.mode != "wild"

    def idle_keys(self) -> set[str]:
        idle = {
            "mode": not self.deceives,
            "size": self.mode not in ("wild", "push"),
            "probability": self.deceives and self.probability == 1,
            "point": self.mode != "target",
        }
        return super().idle_keys() | {key for key, is_idle in idle.items() if is_idle}

    def flaw(self, facts: ScenarioFacts) -> str | None:
        if self.deceives and not facts.mixes_decision:
            return 'this method mixes no decision to lie about. Use the mode "wild".'
        if not self.deceives and self.point is not None:
            return 'point: a wild lie has none. Add mode = "target".'
        if self.deceives and self.nodes is None:
            return "nodes: missing. Say which nodes lie."
        if self.mode == "target" and self.point is None:
            return "point: missing. Say where the liars pretend to be."
        if isinstance(self.mode, str) and ":" not in self.mode and self.mode not in MODES:
            return f"mode: there is no mode {self.mode!r}. {suggest(self.mode, MODES)}"
        if self.mode not in MODES and facts.injected:
            return "mode: an order may not name code to run. Put this fault in the scenario."
        try:
            vector(0.0 if self.point is None else self.point, facts.dimension, "point")
            if self.mode not in MODES:
                resolve(self.mode, "mode", facts.folder)
        except InputError as error:
            return str(error)
        return None

    def afflict(self, condition: Condition, site: FaultSite) -> None:
        draws = site.uniforms()

        def distort(message: State) -> State:
            if draws[message.round] >= self.probability:
                return message
            return self._wild(
                message, generator(site.ground.seed, "lie", site.place, message.round)
            )

        def pretend(now: Occasion) -> Array:
            if draws[now.t] >= self.probability:
                return now.honest
            lie = self._plausible(str(site.place), now)
            m = len(now.omega.center)
            return np.concatenate([now.omega.project(lie[:m]), lie[m:]])

        if self.deceives:
            condition.lies.append(pretend)
        else:
            condition.distortions.append(distort)

    def _plausible(self, node: str, now: Occasion) -> Array:
        lie = now.honest.copy()
        m = len(now.omega.center)
        others = [value for sender, value in now.heard.items() if not self.touches(sender)]
        if self.mode == "target":
            lie[:m] = self.point
        elif self.mode == "push":
            lie[:m] = np.mean(others or [lie], axis=0)[:m] + self.size * np.eye(1, m)[0]
        elif self.mode == "subtle":  # one deviation up, as in Baruch, Baruch and Goldberg's attack
            heard = np.array(others or [lie])[:, :m]
            lie[:m] = np.minimum(heard.mean(axis=0) + heard.std(axis=0), heard.max(axis=0))
        else:
            function = resolve(self.mode, "mode", now.folder)
            try:
                return ask(function, (len(lie),), node, now.t, lie, dict(now.heard))
            except BadAnswer as error:
                raise InputError(f"the lie of node {node} in round {now.t}: {error}.") from error
        return lie

    def _wild(self, message: State, rng: np.random.Generator) -> State:
        totals = message.totals
        value = message.x if message.value is None else message.value
        width = 1 + len(value) if totals is None else len(totals.offered)
        error = self.size * rng.uniform(1, 2, width) * rng.choice([-1, 1], width)
        error[0] = abs(error[0])
        error[(slice(0, 1), slice(1, None), slice(0))[rng.integers(3)]] = 0
        if totals is not None:
            return replace(message, totals=replace(totals, offered=totals.offered + error))
        return replace(message, phi=message.phi + float(error[0]), value=value + error[1:])
