import pytest

import phimesh
from benchmarks import warehouse
from phimesh.locate.advice.load import load_advice
from tests.building import built_from, load_built


@pytest.mark.parametrize(
    ("rate_hz", "tags", "cure"),
    [(5, 50, None), (50, 20, None), (50, 100, "Lower rate_hz"), (200, 0, "Lower rate_hz")],
)
def test_a_load_that_is_too_high_is_warned_of(tmp_path, rate_hz, tags, cure):
    keys = {"problem.tags": [f"tag{k}" for k in range(tags)]} if tags else {}
    scenario = phimesh.Scenario.load(warehouse.write(tmp_path, rate_hz), keys)
    advice = load_advice(built_from(scenario))
    assert [cure in one for one in advice] == ([True] if cure else [])


@pytest.mark.parametrize("example", ["live", "home", "walk"])
def test_the_examples_are_no_load(example):
    assert load_advice(load_built(example)) == []
