"""The faults whose effect hangs on timing that the round-by-round simulator does not have."""

from collections.abc import Iterable

from phimesh.engine.scenario.model import BuiltScenario

_IN_ANY_TIMING = {
    "uplink": "it has no packets, so the fault did nothing",
    "freeze": "real neighbours go on giving to a frozen node until they notice, and may lose more",
    "join": "real nodes hear of a newcomer at different times, and rewire one after another",
    "clock": "real nodes with a wrong clock begin their rounds in between those of the others",
}
_IN_LOCKSTEP = {
    "broker": "its rounds went on with every message lost, where real lockstep stands still",
}


def unmodelled_kinds(scenario: BuiltScenario) -> list[str]:
    end = scenario.rounds or 0
    kinds = {fault.kind for fault in scenario.spec.faults if fault.start < end}
    if scenario.clocked:
        return sorted(kinds & _IN_ANY_TIMING.keys())
    kinds.discard("clock")  # which does nothing here, in either engine
    return sorted(kinds & {*_IN_ANY_TIMING, *_IN_LOCKSTEP})


def unmodelled_in_words(kinds: Iterable[str]) -> list[str]:
    reasons = _IN_ANY_TIMING | _IN_LOCKSTEP
    return [
        f"The default engine cannot model the fault `{kind}` in full: {reasons[kind]}. Use "
        "--engine agents before you rely on these figures."
        for kind in kinds
        if kind in reasons
    ]
