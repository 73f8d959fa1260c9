"""Neighbours that are not agents of the same scenario."""

import pytest

import phimesh
from phimesh.engine.scenario.bundle import write_bundle
from tests.building import built_from, load_built
from tests.engine.protocol.scenarios import clocked_ring
from tests.virtual import Lab, story


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("demo", "constraint", {"kind": "ball", "radius": 5}),
        ("demo", "problem.noise", 0.5),
        ("walk", "method.noise", 0.7),
        ("quartic", "method.shrink", 0.1),
    ],
)
@story
async def test_scenarios_that_the_fingerprint_cannot_tell_apart_do_not_mix(
    name, key, value, caplog
):
    ours = phimesh.Scenario.load(name, {"timing": "clocked"})
    theirs = ours.having({key: value})
    assert built_from(ours).fingerprint == built_from(theirs).fingerprint
    sender, receiver = built_from(ours).network.links[0]
    lab = Lab(ours).start(receiver).start(sender, scenario=theirs)
    await lab.reach(20, receiver)
    assert f"neighbour {sender} runs a different scenario (see {key}" in caplog.text
    assert lab.refused(receiver).keys() == {"scenario"}
    assert lab[receiver].agent.runner.counts["accepted"] == 0


@story
async def test_the_same_values_written_another_way_and_a_start_of_its_own_do_mix(caplog):
    ours = clocked_ring(2, 1)
    theirs = ours.having({"method.metric": [1, 1], "method.start": [1, 2], "method.shrink": 0.02})
    lab = Lab(ours).start(1).start(2, scenario=theirs)
    await lab.reach(20)
    assert not caplog.text and lab[1].agent.runner.counts["accepted"] > 10


@pytest.mark.parametrize("first_round", [0, 10_000])
@story
async def test_a_four_field_device_is_heard_again_when_its_count_starts_anew(first_round):
    lab = Lab(clocked_ring(2, 1, mixing={"kind": "plain"})).start(1)
    await lab.reach(1)

    async def run_device(first):
        before = lab[1].agent.runner.counts["accepted"]
        for t in range(first, first + 100):
            lab.publish(2, "state", {"v": 1, "round": t, "phi": 1, "x": [9, 9]})
            await lab.wait(0.02)
        return lab[1].agent.runner.counts["accepted"] - before

    assert await run_device(2) == 100
    assert await run_device(first_round) == 98
    assert lab.round(1) < 210


@story
async def test_a_devices_message_that_is_played_again_and_again_is_never_taken():
    lab = Lab(clocked_ring(2, 1, mixing={"kind": "plain"})).start(1)
    await lab.reach(10)
    for t in (10, 5, 5, 5, 5, 4, 3, 2):
        lab.publish(2, "state", {"v": 1, "round": t, "phi": 1, "x": [9, 9]})
    await lab.wait(0.1)
    assert lab.refused(1) == {"replayed": 7}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, {}) for name in ("custom", "demo", "quartic", "sparse", "targets", "walk")),
        ("live", {"network.rewire": True}),
    ],
)
def test_a_runs_own_copy_of_its_scenario_is_no_stranger_to_the_original(name, keys, tmp_path):
    original = load_built(name, keys)
    write_bundle(original, tmp_path)
    copy = load_built(tmp_path)
    assert (copy.fingerprint, copy.settings) == (original.fingerprint, original.settings)
