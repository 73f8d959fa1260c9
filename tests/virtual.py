"""Stories in virtual time: agents that run by themselves, as under `phimesh node`."""

import asyncio
import functools
import json
from collections import defaultdict

import msgpack
import numpy as np

from phimesh.engine.protocol.options import Options
from phimesh.engine.wire import topics
from phimesh.lab.sim.virtual_time import run_virtually
from phimesh.lab.sim.world import Process, World
from tests.building import built_from


def story(test):
    """Run an async test in virtual time."""

    @functools.wraps(test)
    def run(*arguments, **keywords):
        return run_virtually(test(*arguments, **keywords))

    return run


class Lab:
    """A broker, some agents, and one more client that can publish anything."""

    def __init__(self, scenario, seed=0):
        self.built, self.world = built_from(scenario), World(seed)
        self.processes, self.rows = {}, defaultdict(list)
        self._statuses = {}
        self._client = self.world.connect("lab", {}, self._hear, who="the lab")
        self._link = asyncio.create_task(self._client.maintain())

    def start(self, *names, scenario=None, **options):
        """These nodes, or else all."""
        built = built_from(scenario) if scenario else self.built
        for name in map(str, names or built.nodes):
            self.processes[name] = Process(
                self.world, built, name, Options(on_row=self._note, **options)
            )
        return self

    def _note(self, node, message):
        self.rows[node.name].append(message)

    def __getitem__(self, name):
        return self.processes[str(name)]

    def node(self, name):
        return self[name].agent.runner.node

    def refused(self, name):
        return self[name].agent.runner.refused

    def round(self, name):
        rows = self.rows[str(name)]
        return rows[-1].round if rows else -1

    def x(self, names):
        return np.array([self.node(name).method.x for name in names])

    def total_phi(self, names):
        return sum(self.node(name).mixer.phi for name in names)

    def largest_phi(self):
        return max(row.phi for rows in self.rows.values() for row in rows)

    async def wait(self, seconds):
        await asyncio.sleep(seconds)
        for process in self.processes.values():
            if process.task.done() and not process.task.cancelled():
                process.task.result()

    async def until(self, condition, seconds=60, step=0.005):
        deadline = asyncio.get_running_loop().time() + seconds
        while not condition():
            assert asyncio.get_running_loop().time() < deadline, "it did not happen in time"
            await self.wait(step)

    async def reach(self, t, name=None):
        await self.until(lambda: self.round(name or self.built.nodes[0]) >= t)

    async def mean_error(self, names, optimum, seconds):
        errors = []
        for _ in range(20):
            await self.wait(seconds / 20)
            errors.append(np.linalg.norm(self.x(names) - optimum, axis=1).mean())
        return np.mean(errors)

    def topic(self, node, leaf):
        return topics.of_node(self.built.spec.name, str(node), leaf)

    def publish(self, node, leaf, fields, retain=False):
        payload = msgpack.packb(fields) if leaf == "state" else json.dumps(fields).encode()
        assert self._client.publish(self.topic(node, leaf), payload, retain=retain)

    def order(self, retain=False, **fields):
        topic = topics.control(self.built.spec.name)
        assert self._client.publish(topic, json.dumps(fields).encode(), retain=retain)

    def last_state(self, node):
        """The node's latest broadcast, as it is on the wire."""
        return msgpack.unpackb(self.built.codec.encode(self.rows[str(node)][-1]))

    async def status(self, node):
        """What the broker retains for this node."""
        topic = self.topic(node, "status")
        self._client.resubscribe({topic: 1})
        await self.wait(0.01)
        self._client.resubscribe({})
        return json.loads(self._statuses.pop(topic))

    def _hear(self, topic, payload, retained):
        self._statuses[topic] = payload
