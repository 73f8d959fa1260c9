"""From a schedule that fails to the fewest and mildest faults that still do."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from phimesh.engine.faults.kinds import BY_KIND, LinkFault
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.experiments.chaos.dice import Keys

Test: TypeAlias = Callable[[list[Keys]], bool]

MAX_WHOLE_RUNS = 12
MAX_BRIEF_RUNS = 24
MAX_LISTED_LINKS = 32
# What makes a fault harsh, and the size below which it is left alone or, if it may be, left out.
_SMALLEST = {
    "probability": 0.01,
    "rounds": 1,
    "jitter": 1,
    "size": 0.1,
    "sd": 1e-3,
    "milliseconds": 5,
}
_OPTIONAL = {"burst": 2, "drift": 0.01, "offset": 0.1}
_KNOBS = "nodes", "stop", *_SMALLEST, *_OPTIONAL, "groups", "links"
_LARGE = 100


class _Remembered:
    """A test that runs each schedule once."""

    def __init__(self, test: Test) -> None:
        self._test = test
        self.results: dict[str, bool] = {}

    def __call__(self, faults: list[Keys]) -> bool:
        if (key := repr(faults)) not in self.results:
            self.results[key] = self._test(faults)
        return self.results[key]


class Shrinker:
    """`fails` runs a schedule. `fails_soon` runs only its first part, where that can be done.

    The result is always a schedule that one of them said has failed.
    """

    def __init__(
        self, scenario: BuiltScenario, fails: Test, fails_soon: Test | None = None
    ) -> None:
        self._scenario = scenario
        self._fails = _Remembered(fails)
        self._fails_soon = fails_soon and _Remembered(fails_soon)

    def shrink(self, faults: Sequence[Keys]) -> list[Keys]:
        if self._fails([]):
            return []
        fewest = self._fewest(list(faults))
        if self._fails_soon and self._fails_soon(fewest):
            return self._fewest(self._mildest(fewest, self._fails_soon, MAX_BRIEF_RUNS))
        return self._fewest(self._mildest(fewest, self._fails, MAX_WHOLE_RUNS))

    def _fewest(self, faults: list[Keys]) -> list[Keys]:
        """No fault of the result can be left out. Most failures need one, so try that first."""
        if len(faults) == 1:
            return faults
        alone = [[fault] for fault in sorted(faults, key=_length, reverse=True)]
        without_one = [faults[:k] + faults[k + 1 :] for k in range(len(faults))]
        fewer = next(filter(self._fails, alone + without_one), None)
        return faults if fewer is None else self._fewest(fewer)

    def _mildest(self, faults: list[Keys], fails: _Remembered, runs: int) -> list[Keys]:
        """Turn the keys down by turns, so that each has had its share if the runs give out."""
        last_run = len(fails.results) + runs
        knobs = [(k, key) for k in range(len(faults)) for key in _KNOBS]
        while knobs:
            for k, key in list(knobs):
                for milder in self._milder(faults[k], key):
                    if len(fails.results) >= last_run:
                        return faults
                    if fails(changed := [*faults[:k], milder, *faults[k + 1 :]]):
                        faults = changed
                        break
                else:
                    knobs.remove((k, key))
        return faults

    def _milder(self, fault: Keys, key: str) -> Iterator[Keys]:
        value = fault.get(key)
        if key == "stop":
            if _length(fault) > 1:
                middle = fault["start"] + _length(fault) // 2
                yield from (fault | {"stop": middle}, fault | {"start": middle})
        elif key == "links" and not value and "groups" not in fault:
            links = self._scenario.network.links
            if issubclass(BY_KIND[fault["kind"]], LinkFault) and len(links) <= MAX_LISTED_LINKS:
                yield from (fault | {key: part} for part in _halves([list(e) for e in links]))
        elif not value or (key, fault["kind"]) == ("size", "lie"):  # a smaller lie is no milder
            return
        elif key == "groups":
            yield from (fault | {key: [part]} for part in _halves(value[0]))
        elif isinstance(value, list):
            yield from (fault | {key: part} for part in _halves(value))
        else:
            if key in _OPTIONAL:
                yield {other: kept for other, kept in fault.items() if other != key}
            if abs(smaller := _turned_down(value)) >= (_SMALLEST | _OPTIONAL)[key]:
                yield fault | {key: smaller}


def _length(fault: Keys) -> int:
    return int(fault.get("stop", fault["start"]) - fault["start"])


def _halves(items: list[object]) -> list[list[object]]:
    middle = len(items) // 2
    return [items[:middle], items[middle:]] if middle else []


def _turned_down(value: float) -> float:
    if isinstance(value, int):
        return value // 2
    smaller = math.copysign(math.sqrt(abs(value)), value) if abs(value) > _LARGE else value / 2
    return float(f"{smaller:.2g}")
