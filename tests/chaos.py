"""Random networks under random faults, on the real agents. One seed gives one story.

    python -m tests.chaos FIRST_SEED [COUNT]

Most seeds run a schedule that `phimesh chaos` draws. Every fifth instead starts agents that know
nothing of each other, and kills, freezes and unplugs them unannounced. During the faults the
invariants and a ledger of φ must hold. After them the optimum moves, and the network must find it.
Every tenth seed runs the tracker instead, whose estimates must not mislead.
"""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np

import phimesh
from phimesh.engine.protocol.absences import absences
from phimesh.lab.experiments.chaos.draw import draw_schedule
from phimesh.lab.results.record import Record
from phimesh.lab.sim import agents
from phimesh.lab.sim.virtual_time import run_virtually
from tests.building import built_from
from tests.ledger import Ledger
from tests.locate.installations import Installation
from tests.virtual import Lab

STORM_ROUNDS, CALM_ROUNDS, TOLERANCE = 120, 4000, 0.4
# A smaller lie can pass for the truth, and is then taken.
SURE_LIE = 1e6


class Story:
    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        rng, n = self.rng, int(self.rng.integers(2, 7))
        angles = rng.uniform(0, 2 * np.pi, n)
        self.homes = np.column_stack([np.cos(angles), np.sin(angles)]) / 2
        self.goal, self.moved = rng.choice([-1, 1], 2) * rng.uniform(0.7, 1.5, 2), False
        self.unannounced = seed % 5 == 4
        timing = rng.choice(["lockstep", "clocked", "rewire"])
        shapes = {"kind": "box", "lower": -5, "upper": 6}, {"kind": "ball", "radius": 7}
        problem = {"cost": self.cost, "gradient": self.gradient, "dimension": 2}
        self.scenario = phimesh.Scenario(
            {
                "seed": seed,
                "rounds": 10**9 if self.unannounced else STORM_ROUNDS + CALM_ROUNDS,
                "rate_hz": rng.choice([10, 50]),
                "timing": "lockstep" if timing == "lockstep" else "clocked",
                "problem": {"kind": "python", **problem},
                "constraint": shapes[rng.integers(2)],
                "network": {
                    "nodes": n,
                    "topology": "random",
                    "degree": rng.integers(1, 4),
                    "period": rng.integers(1, 4),
                    "rewire": timing == "rewire",
                },
                "method": {
                    "name": rng.choice(["zeroth-order", "subgradient"]),
                    "schedule": "constant",
                    "step": 0.03,
                },
                "expect": {"invariants": True},
            }
        )
        self.faults = []
        if not self.unannounced:
            self.faults = draw_schedule(built_from(self.scenario), seed, range(STORM_ROUNDS))
            self.scenario = self.scenario.having({"faults": self.faults})
        self.built = built_from(self.scenario)
        lies = [fault for fault in self.faults if fault["kind"] == "lie"]
        liars = [node for lie in lies if lie["size"] < SURE_LIE for node in lie["nodes"]]
        forfeits = bool(lies) or timing == "rewire" or self.unannounced or self.begins_late()
        self.ledger = Ledger(self.built, liars, forfeits)

    def begins_late(self):
        """A node that is down from the start, or whose peer is, never sees that peer begin."""
        return any(absences(self.built, node)(0) for node in self.built.nodes)

    def gradient(self, node, t, x):
        return x - self.homes[int(node) - 1] - (self.goal if self.moved else 0)

    def cost(self, node, t, x):
        away = self.gradient(node, t, x)
        return away @ away / 2

    def distance(self):
        """How far the network is from having recovered; below 1, it has."""
        latest = self.ledger.latest.values()
        if len(latest) < len(self.homes) or not self.moved:
            return np.inf
        optimum = self.homes.mean(axis=0) + self.goal
        error = max(np.linalg.norm(message.x - optimum) for message in latest)
        spread = np.ptp([message.round for message in latest])
        return max(error / TOLERANCE, spread / (4 * len(latest) * self.built.network.period))

    def play(self):
        with self.ledger.auditing():
            if self.unannounced:
                run_virtually(self.meddle())
            else:
                self.follow_schedule()
        assert self.distance() < 1, f"no recovery: {self.distance():.2f} times the tolerance"

    def follow_schedule(self):
        record, latest = Record(self.built), self.ledger.latest.values()

        def proceed():
            self.moved |= any(message.round >= STORM_ROUNDS for message in latest)
            return self.distance() >= 1 and not record.invariants.findings

        with mock.patch.object(agents, "PROGRESS_SECONDS", -1):
            _, tallies = agents.run_agents(record, proceed)
        findings = record.findings(tallies)
        assert not findings, findings

    async def meddle(self):
        rng, nodes, lab = self.rng, self.built.nodes, Lab(self.scenario, self.seed)
        # In lockstep, rounds take a millisecond or so.
        beat = 10 / self.built.spec.rate_hz if self.built.clocked else 0.02
        for name in rng.permutation(nodes):
            lab.start(name)
            await lab.wait(rng.exponential(beat / 2))
        for _ in range(rng.integers(1, 4)):
            await lab.wait(rng.uniform(0, 4 * beat))
            victims = rng.permutation(nodes)[: rng.integers(1, len(nodes) + 1)].tolist()
            mishap = rng.choice([restart, restart_unplugged, freeze, unplug, leap, outage])
            self.faults.append(f"{mishap.__name__} {victims}")
            await mishap(lab, victims, rng.choice([0.1, 1, 4]) * beat, rng)
        self.moved = True
        await lab.until(lambda: self.distance() < 1, 400, beat / 2)
        assert lab.largest_phi() <= 3 * len(nodes), f"φ reached {lab.largest_phi():.3g}"


async def restart(lab, victims, seconds, rng):
    for name in victims:
        lab[name].kill()
    await lab.wait(seconds)
    lab.start(*victims)


async def restart_unplugged(lab, victims, seconds, rng):
    """The will of the old process comes long after the new one has begun."""
    for name in victims:
        lab[name].connection.stall(True)
    await restart(lab, victims, seconds, rng)


async def freeze(lab, victims, seconds, rng):
    for name in victims:
        lab[name].freeze()
    await lab.wait(seconds * 3)
    for name in victims:
        lab[name].thaw()


async def unplug(lab, victims, seconds, rng):
    for stalled in (True, False):
        for name in victims:
            lab[name].connection.stall(stalled)
        await lab.wait(seconds * 3 * stalled)


async def leap(lab, victims, seconds, rng):
    for name in victims:
        lab[name].leap(rng.choice([-3600, 0.5, 3600]))


async def outage(lab, victims, seconds, rng):
    lab.world.broker.stop()
    await (restart(lab, victims[1:], seconds, rng) if victims[1:] else lab.wait(seconds))
    lab.world.broker.start()


def tracking_failure(seed):
    """The tracker under a drawn schedule: it may be in doubt, but must not be sure and wrong."""
    keys = {"rate_hz": 10, "timing": ("lockstep", "clocked")[seed % 2], "seed": seed}
    keys["expect"] = {"invariants": True, "misled": 0.01}
    with tempfile.TemporaryDirectory() as folder:
        scenario = Installation(seconds=30, seed=seed).write(Path(folder), keys)
        faults = draw_schedule(built_from(scenario), seed, range(100, 250))
        result = phimesh.simulate(scenario.having({"faults": faults}), engine="agents")
    failed = {key: one for key, one in result.summary["expect"].items() if not one["passed"]}
    return f"{failed} under {faults}. Replay: python -m tests.chaos {seed}7" if failed else None


def failure(seed):
    """What went wrong with this seed, and how to see it again; or None."""
    try:
        if seed % 10 == 7:
            return tracking_failure(seed // 10)
        Story(seed).play()
    except Exception as error:
        return f"{error!r}. Replay: python -m tests.chaos {seed}"
    return None


def main(first, count=1):
    if count == 1 and first % 10 == 7:
        print(report := failure(first))
        return int(report is not None)
    if count == 1:
        story = Story(first)
        try:
            story.play()
        finally:
            print(story.built.spec.timing, story.built.spec.network, *story.faults, sep="\n")
        return 0
    logging.disable()
    failed = 0
    with ProcessPoolExecutor() as pool:
        for report in filter(None, pool.map(failure, range(first, first + count), chunksize=5)):
            failed += 1
            print(report, flush=True)
    print(f"{count - failed} of {count} schedules were survived")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
