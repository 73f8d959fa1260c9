"""The keys that nodes compare."""

import json

import pytest

from phimesh.engine.scenario.agreement import differences, shared_settings
from phimesh.engine.scenario.method import MethodSpec
from phimesh.engine.scenario.schema import schema_for
from tests.building import load_built
from tests.live import ROOT


def settings(example, keys=None):
    return load_built(example, keys).settings


@pytest.mark.parametrize(
    ("key", "value"),
    [("problem.level", -50), ("problem.exponent", 3), ("problem.calibrate", False)],
)
def test_nodes_notice_another_model_of_the_sensors(key, value):
    assert differences(settings("beacons"), settings("beacons", {key: value})) == [key]


def test_what_is_a_nodes_own_may_differ():
    own = {"problem.live.topic": "a/{node}", "problem.stale": 9, "problem.max": 7, "rounds": 5}
    own |= {"network.patience": 1, "method.start": 1, "control": True, "expect.invariants": True}
    assert settings("live") == settings("live", own)


def test_the_keys_that_release_0_2_0_compares_have_the_hashes_that_it_gives():
    released = json.loads((ROOT / "tests/stored/0.2.0/settings.json").read_text())
    for example, then in released.items():
        assert then and not differences(settings(example), then)


class LaterMethod(MethodSpec):
    colour: object = None


class Later(schema_for({"problem": {"kind": "quartic"}})):
    method: LaterMethod
    areas: object = None


def later(colour=None, areas=None):
    keys = load_built("quartic").raw.keys
    spec = Later.model_validate(keys | {"areas": areas, "method": {"colour": colour}})
    return shared_settings(spec, ())


def test_a_new_key_counts_by_default():
    assert differences(later(), later("red")) == ["method.colour"]
    one, other = ([{"name": "hall", "corners": [[0, 0], [k]]}] for k in (1, 2))
    assert differences(later(areas=one), later(areas=other)) == ["areas"]


def test_a_new_key_that_names_code_is_compared_by_the_functions_name():
    assert later("here/a.py:settings") == later("files/a.py:settings") == later(settings)
    assert later("a.py:settings") != later("a.py:later")


RELEASED = json.loads((ROOT / "tests/stored/0.4.0/statuses.json").read_text())


@pytest.mark.parametrize("example", sorted(RELEASED.keys() - {"wind"}))
def test_nodes_of_release_0_4_0_are_no_strangers(example):
    """`wind` uses `trust-region`, whose nodes must all be upgraded together."""
    then = RELEASED[example]
    built = load_built(example)
    assert built.fingerprint == then["scenario"]
    assert not differences(built.settings, then["settings"])
    assert then["settings"].keys() - built.settings.keys() <= {"zones"}
