"""The warehouse of `benchmarks/`, in virtual time."""

import asyncio

import numpy as np

import phimesh
from benchmarks import warehouse
from phimesh.locate.sharing import Commons
from tests.virtual import Lab


class Warehouse:
    def __init__(self, folder, tags, rate_hz=5, keys=None, shared=True):
        scenario = phimesh.Scenario.load(warehouse.write(folder, rate_hz), keys or {})
        options = {"commons": Commons()} if shared else {}
        self.lab = Lab(scenario).start(method_options=options, control=True)
        self.tags, self.heard = tags, []
        self.now = asyncio.get_running_loop().time
        self._began = self.now()
        self._client = self.lab.world.connect("tags", warehouse.TOPICS, self._hear, who="the tags")
        self._tasks = [
            asyncio.create_task(self._client.maintain()),
            asyncio.create_task(self._drive()),
        ]

    def _hear(self, topic, payload, retained):
        self.heard.append((self.seconds, topic, payload))

    @property
    def seconds(self):
        return self.now() - self._began

    async def _drive(self):
        rng = np.random.default_rng(0)
        for due, tag in warehouse.turns(self.tags, 1e4):
            await asyncio.sleep(due - self.seconds)
            self._client.publish(*warehouse.report(tag, due, rng))

    def estimate(self, node="A0"):
        return self.lab.node(node).estimate()

    def views(self):
        """How many there are among the nodes."""
        return len({id(self.lab.node(name).method.view) for name in self.lab.built.nodes})

    async def stop(self, seconds):
        """All the nodes, as SIGSTOP does their process."""
        for process in self.lab.processes.values():
            process.freeze()
        await asyncio.sleep(seconds)
        for process in self.lab.processes.values():
            process.thaw()

    def figures(self, since):
        return warehouse.score(self.heard, self.tags, since, self.seconds)
