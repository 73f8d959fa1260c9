"""Random schedules of faults, which end in time for a recovery."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import TypeAdapter

from phimesh.engine.core.draws import digest
from phimesh.engine.errors import InputError
from phimesh.engine.faults.kinds import AnyFault
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.experiments.chaos.dice import Dice, Keys
from phimesh.lab.results.parts import parts_for
from phimesh.lab.sim.driver import horizon

MIN_ROUNDS = 20
MAX_DRAWS = 4
MIN_STORM_ROUNDS = 300
# A will comes after 1.5 times `network.patience`. A storm is long enough to see it, and go on.
STORM_PATIENCES = 3
CHANCES = 0.05, 0.3, 0.6, 0.9, 1.0


def _loss(dice: Dice) -> Keys:
    burst = {"burst": float(dice.between(2, 40))} if dice.chance(0.5) else {}
    return {"probability": dice.one_of(CHANCES), **burst, **dice.links()}


def _delay(dice: Dice) -> Keys:
    most = min(len(dice.storm) // 4, 80)
    return {"rounds": dice.between(0, most), "jitter": dice.between(1, most // 2), **dice.links()}


def _some_messages(dice: Dice) -> Keys:
    return {"probability": dice.one_of(CHANCES), **dice.links()}


def _noise(dice: Dice) -> Keys:
    width = float(np.median(dice.scenario.omega.half_widths))
    sd = dice.one_of((0.001, 0.01, 0.1)) * (width if 0 < width < math.inf else 1.0)
    return {"sd": float(f"{sd:.2g}"), **dice.links()}


def _partition(dice: Dice) -> Keys:
    nodes = dice.scenario.nodes
    return {"groups": [dice.some(nodes, len(nodes) - 1)], "one_way": dice.chance(0.5)}


def _some_nodes(dice: Dice) -> Keys:
    return {"nodes": dice.nodes()}


def _lie(dice: Dice) -> Keys:
    """A lie that a healthy network could have told is believed, so each is well beyond that."""
    size = dice.one_of((1.0, 1e3, 1e11)) * max(1e3, 100 * len(dice.scenario.nodes))
    probability = dice.one_of(CHANCES)
    return {"nodes": dice.minority(), "size": size, "probability": probability}


def _clock(dice: Dice) -> Keys:
    return {
        "nodes": [dice.one_of(dice.scenario.nodes)],
        "drift": dice.one_of((-0.3, -0.05, 0.01, 0.3)),
        "offset": dice.one_of((0.0, -2.0, 0.2, 5.0)),
    }


def _sensor(dice: Dice) -> Keys:
    shifts = ("bias", "outlier") if dice.scenario.problem.has_sensor else ()
    mode = dice.one_of(("silent", "stuck", *shifts))
    keys: Keys = {"nodes": dice.nodes(), "mode": mode}
    if mode in shifts:
        keys["size"] = dice.one_of((-1.0, 0.3, 1.0, 5.0))
    return keys | ({"probability": dice.one_of(CHANCES[:2])} if mode == "outlier" else {})


def _uplink(dice: Dice) -> Keys:
    delay = dice.one_of((20.0, 100.0, 400.0))
    kbps = dice.one_of((None, 256.0, 2000.0))
    return {"nodes": dice.minority(), "milliseconds": delay, "jitter": delay / 2, "kbps": kbps}


def _join(dice: Dice) -> Keys:
    """The nodes come at `start`, and stay, so that the run ends with the scenario's own nodes."""
    return {"nodes": dice.minority(), "start": dice.span()["stop"], "stop": None}


def _always(scenario: BuiltScenario) -> bool:
    return True


def _linked(scenario: BuiltScenario) -> bool:
    return bool(scenario.network.links)


def _clocked(scenario: BuiltScenario) -> bool:
    return scenario.clocked and _linked(scenario)


@dataclass(frozen=True)
class Drawer:
    """How to draw one kind's own keys, and the scenarios in which that kind does something."""

    keys: Callable[[Dice], Keys]
    applies: Callable[[BuiltScenario], bool] = _always


DRAWERS = {
    "loss": Drawer(_loss, _linked),
    "delay": Drawer(_delay, _linked),
    "duplicate": Drawer(_some_messages, _linked),
    "garbage": Drawer(_some_messages, _linked),
    "noise": Drawer(_noise, _linked),
    "partition": Drawer(_partition, _linked),
    "crash": Drawer(_some_nodes),
    "pause": Drawer(_some_nodes),
    "freeze": Drawer(_some_nodes),
    "lie": Drawer(_lie, _linked),
    "clock": Drawer(_clock, _clocked),
    "sensor": Drawer(_sensor),
    "broker": Drawer(lambda dice: {}),
    "join": Drawer(_join, _linked),
    "uplink": Drawer(_uplink, _linked),
}


def draw_fault(dice: Dice, kind: str) -> Keys:
    keys = {"kind": kind, **dice.span(), **DRAWERS[kind].keys(dice)}
    return {key: value for key, value in keys.items() if value is not None}


def _neighbours_restart(dice: Dice) -> list[Keys]:
    """Each comes back to hear another that knows as little as it does."""
    return [{"kind": "crash", **dice.span(0.1), "nodes": dice.neighbours()}]


def _flapping(dice: Dice) -> list[Keys]:
    """Messages and statuses of several lives are on their way at once."""
    nodes = dice.neighbours()[:2]
    start = dice.span()["start"]
    beat = dice.between(1, 20)
    spans = (dice.within(start + 2 * k * beat, start + (2 * k + 1) * beat) for k in range(3))
    return [{"kind": "crash", **span, "nodes": [dice.one_of(nodes)]} for span in spans]


def _late_will(dice: Dice) -> list[Keys]:
    """A node hangs, and is restarted before or after the broker has given up on it."""
    nodes = [dice.one_of(dice.scenario.nodes)]
    frozen = dice.span(0.8)
    crashed = dice.within(frozen["stop"] - 1, frozen["stop"] + dice.between(0, 20))
    return [
        {"kind": "freeze", **frozen, "nodes": nodes},
        {"kind": "crash", **crashed, "nodes": nodes},
    ]


def _clock_leap(dice: Dice) -> list[Keys]:
    """As when a device first learns the date."""
    offset = float(dice.one_of((86_400, -86_400, 60)))
    nodes = [dice.one_of(dice.scenario.nodes)]
    return [{"kind": "clock", **dice.span(0.1), "nodes": nodes, "offset": offset}]


def _crash_across(kind: str) -> Callable[[Dice], list[Keys]]:
    """A crash that begins or ends while another fault keeps the news from getting round."""

    def draw(dice: Dice) -> list[Keys]:
        other = draw_fault(dice, kind)
        edge = dice.between(other["start"], other["stop"])
        length = dice.span(0.3)
        reach = (length["stop"] - length["start"]) * dice.one_of((-1, 1))
        span = dice.within(*sorted((edge, edge + reach)))
        return [other, {"kind": "crash", **span, "nodes": dice.neighbours()}]

    return draw


# Faults that are hard together, and that chance alone would seldom line up, by the kind they need.
COMBINATIONS = (
    ("crash", _neighbours_restart),
    ("crash", _flapping),
    ("freeze", _late_will),
    ("clock", _clock_leap),
    ("broker", _crash_across("broker")),
    ("partition", _crash_across("partition")),
    ("delay", _crash_across("delay")),
)


def kinds_for(scenario: BuiltScenario) -> list[str]:
    """The kinds of fault that do something in this scenario."""
    dice = Dice(scenario, 0, range(MIN_STORM_ROUNDS))
    samples = [
        draw_fault(dice, kind) for kind, drawer in DRAWERS.items() if drawer.applies(scenario)
    ]
    faults = TypeAdapter(list[AnyFault]).validate_python(samples)
    return [fault.kind for fault in faults if not scenario.flaw_in(fault)]


def storm_of(scenario: BuiltScenario, seed: int) -> range:
    """The rounds in which this seed's faults fall. The second half of the run is always calm."""
    spec = scenario.spec
    rounds = horizon(scenario)
    if rounds < MIN_ROUNDS:
        raise InputError(
            f"{scenario.raw.origin}: rounds: {rounds} leave no time for faults and a recovery. "
            f"Use at least {MIN_ROUNDS}, and better some thousands."
        )
    wanted = max(
        MIN_STORM_ROUNDS, math.ceil(STORM_PATIENCES * spec.network.patience * spec.rate_hz)
    )
    length = min(wanted, rounds // 2)
    start = digest(spec.seed, "storm", seed) % (rounds // 2 - length + 1)
    return range(start, start + length)


def draw_schedule(scenario: BuiltScenario, seed: int, storm: range | None = None) -> list[Keys]:
    """One seed's faults. Seeds take each kind and combination in turn, and add some by chance."""
    dice = Dice(scenario, seed, storm or storm_of(scenario, seed))
    kinds = kinds_for(scenario)
    hard = [draw for kind, draw in COMBINATIONS if kind in kinds and _linked(scenario)]
    hard += [draw for part in parts_for(scenario) for draw in part.hard_cases()]
    # Mixed, so that a few seeds already meet both sorts.
    menu = sorted([*range(len(kinds) + len(hard))], key=lambda k: digest("menu", k))
    picks = [
        menu[seed % len(menu)],
        *(dice.one_of(menu) for _ in range(dice.between(0, MAX_DRAWS - 1))),
    ]
    faults: list[Keys] = []
    for k in picks:
        drawn = [draw_fault(dice, kinds[k])] if k < len(kinds) else hard[k - len(kinds)](dice)
        # Two joins could name one node twice, or leave no node to begin with.
        if not (drawn[0]["kind"] == "join" and any(f["kind"] == "join" for f in faults)):
            faults += [fault for fault in drawn if fault not in faults]
    return sorted(faults, key=lambda fault: fault["start"])
