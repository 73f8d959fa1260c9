"""Costs that are random, slow or `async`."""

import asyncio
import random
import threading

import numpy as np
import pytest

import phimesh
from phimesh.engine.inputs.reach import uses_shared_generator
from phimesh.engine.protocol.liveness import Liveness
from tests.building import load_built
from tests.live import command, table

SHARED = np.random.default_rng(0)


def scenario(cost, **keys):
    usual = {
        "rounds": 20,
        "problem": {"kind": "python", "cost": cost, "dimension": 1, **keys.pop("problem", {})},
        "network": {"nodes": 2},
    }
    return phimesh.Scenario(usual | keys)


def plain(node, t, x):
    return (x[0] - int(node)) ** 2


def test_each_node_and_seed_has_its_own_draws_and_they_repeat():
    def draws(seed, **problem):
        drawn = []

        def cost(node, t, x, rng):
            drawn.append(rng.random())
            return plain(node, t, x)

        phimesh.simulate(scenario(cost, seed=seed, problem=problem))
        return drawn

    assert draws(1) == draws(1) and len(set(draws(1) + draws(2))) == 160
    assert set(draws(1)) < set(draws(1, optimum=lambda t: [1.5]))
    assert len(set(draws(1, options={"rng": random.Random(0)}))) == 80


@pytest.mark.parametrize("batched", [False, True])
def test_trials_of_a_random_cost_differ(batched, caplog):
    def cost(node, t, x, rng):
        return (x[..., 0] - rng.normal()) ** 2

    noisy = scenario(cost, problem={"batched": batched}, method={"name": "trust-region"})
    (case,) = phimesh.sweep(noisy, trials=3)
    assert len({trial.solution[0] for trial in case.trials}) == 3
    assert "copies of each other" not in caplog.text


def helper():
    return SHARED.normal()


@pytest.mark.parametrize(
    ("cost", "shared"),
    [
        (lambda node, t, x: np.random.normal(), True),  # noqa: NPY002
        (lambda node, t, x: random.gauss(0, 1), True),
        (lambda node, t, x: helper(), True),
        (lambda node, t, x: np.random.default_rng([int(node), t]).normal(), False),
        (plain, False),
    ],
)
def test_a_generator_that_trials_would_share_is_found(cost, shared):
    assert uses_shared_generator(cost) == shared


def test_a_sweep_warns_of_it(caplog):
    phimesh.sweep(scenario(lambda node, t, x: helper()), trials=2)
    assert "copies of each other" in caplog.text


async def awaited(node, t, x):
    await asyncio.sleep(0)
    return plain(node, t, x)


@pytest.mark.parametrize("engine", ["rounds", "agents"])
async def test_an_async_cost_gives_the_same_numbers_even_inside_a_loop(engine):
    found = phimesh.simulate(scenario(awaited), engine=engine)
    assert np.array_equal(found.x, phimesh.simulate(scenario(plain)).x)


async def test_an_agents_async_cost_runs_on_the_programs_loop(private_broker):
    loops = set()

    async def cost(node, t, x):
        loops.add(asyncio.get_running_loop())
        return await awaited(node, t, x)

    async with phimesh.Agent(
        scenario(cost, network={"nodes": 1}), 1, private_broker.address
    ) as one:
        assert [estimate async for estimate in one.estimates()]
    assert loops == {asyncio.get_running_loop()}


async def test_an_agent_can_be_stopped_while_a_value_takes_for_ever(private_broker):
    asked, released = threading.Event(), threading.Event()
    stuck = scenario(lambda node, t, x: asked.set() or released.wait(), network={"nodes": 1})
    async with phimesh.Agent(stuck, 1, private_broker.address):
        assert await asyncio.to_thread(asked.wait, 60)
    released.set()


SLOW = """
import time

due = {("1", 0), ("2", 7)}  # before a node's first message, and in mid-run


def cost(node, t, x, seconds):
    if (node, t) in due:
        due.remove((node, t))
        time.sleep(seconds)
    return (x[0] - int(node)) ** 2


def limits(node, t, x):
    return x - 1
"""


@pytest.mark.slow
def test_lockstep_waits_for_a_slow_value_and_gives_the_simulators_numbers(tmp_path):
    (tmp_path / "slow.py").write_text(SLOW)
    (tmp_path / "s.toml").write_text(
        """rounds = 30
        network = { nodes = 3, patience = 2 }
        method.name = "primal-dual"
        [problem]
        kind = "python"
        dimension = 1
        cost = "slow.py:cost"
        inequality = "slow.py:limits"
        options.seconds = 0
        """
    )
    source = tmp_path / "s.toml"
    seconds = Liveness.of(load_built(source)).will + 2
    slowed = f"--set=problem.options.seconds={seconds}"
    output = command("run", source, slowed, "--processes=2", "--out", tmp_path / "run")
    command("sim", source, "--out", tmp_path / "sim")
    assert table(tmp_path / "run/trajectory.csv") == table(tmp_path / "sim/trajectory.csv")
    assert "warning" not in output
