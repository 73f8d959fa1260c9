"""The real agents in virtual time."""

import numpy as np
import pytest

import phimesh
from phimesh.engine.protocol import lockstep
from phimesh.lab.sim import agents

STORM = [
    {"kind": "loss", "probability": 0.1},
    {"kind": "crash", "nodes": [3, 4], "start": 30, "stop": 110},
    {"kind": "broker", "start": 20, "stop": 140},
]


def on_agents(name, out=None, **keys):
    return phimesh.simulate(phimesh.Scenario.load(name, keys), out, report=False, engine="agents")


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("quartic", {}),
        ("custom", {"faults": [{"kind": "loss", "probability": 0.1}]}),
        ("custom", {"faults": [{"kind": "noise", "sd": 0.1}], "mixing.resolution": 0.01}),
        ("demo", {}),
    ],
)
def test_it_gives_the_numbers_of_the_default_engine(name, keys):
    keys = {"rounds": 120, **keys}
    expected, found = phimesh.simulate(phimesh.Scenario.load(name, keys)), on_agents(name, **keys)
    np.testing.assert_allclose(found.x, expected.x, rtol=0, atol=1e-9)
    assert found.summary["messages"] == expected.summary["messages"]


def test_a_seed_gives_the_same_bytes_and_a_crash_returns_on_time_inside_an_outage(tmp_path):
    for out in "ab":
        result = on_agents("testbed", tmp_path / out, rounds=200, rate_hz=10, faults=STORM)
    for name in ("trajectory.csv", "series.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    assert np.flatnonzero(np.isnan(result.phi[:, 2])).tolist() == list(range(30, 110))


def test_a_crash_is_a_real_loss_of_the_agent(monkeypatch):
    started, process = [], agents.Process
    monkeypatch.setattr(agents, "Process", lambda *a: started.append(a[2]) or process(*a))
    faults = [{"kind": "crash", "nodes": [4, 5, 6], "start": 100, "stop": 120}]
    result = on_agents("custom", rounds=160, faults=faults)
    assert started == [*"12345678", *"456"]
    assert np.nanmax(result.phi) < 4 and result.summary["messages"]["sent"] == 8 * 160 - 60


async def test_it_runs_inside_another_event_loop():
    assert on_agents("quartic", rounds=5).summary["complete"]


def test_a_stall_ends_the_run_with_the_reason(monkeypatch):
    monkeypatch.setattr(lockstep.Lockstep, "_limit", lambda *_: np.inf)
    monkeypatch.setattr(lockstep.Lockstep, "arrive", lambda *_: None)
    monkeypatch.setattr(agents, "STALL_SECONDS", 1)
    keys = {"network": {"nodes": 2, "patience": 1}, "rate_hz": 1000}
    with pytest.raises(phimesh.RunError, match="nodes 1, 2 stalled, near round 0"):
        on_agents("quartic", rounds=50, **keys)
