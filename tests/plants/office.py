"""Stand-ins for the lamps and light sensors of the `lamps` example, as devices on a broker."""

import json
import tomllib

import numpy as np
from scipy.optimize import minimize

import phimesh
from phimesh.examples import lamps
from tests.live import blocks

NODES = "1", "2", "3", "4"
ZIGBEE, BARE = (tomllib.loads(recipe) for recipe in blocks("plants.md", "toml"))


def overrides(recipe):
    tables = {f"problem.{key}": value for key, value in recipe["problem"].items()}
    return {"rate_hz": recipe["rate_hz"], "rounds": 10**6, **tables}


def live_lamps(recipe, **keys):
    return phimesh.Scenario.load("lamps", overrides(recipe) | keys)


def total(levels):
    lux = lamps.office(0, levels)
    return sum(lamps.cost(node, 0, levels[k : k + 1], lux[k]) for k, node in enumerate(NODES))


class Office:
    """It hears commands, and gives the messages that the sensors would send."""

    def __init__(self, recipe, now):
        self._keys = recipe["problem"]
        self._now = now
        self._lamps = {self._keys["actuators"]["topic"].format(node=n): n for n in NODES}
        self._noise = np.random.default_rng(0)
        self.topics = dict.fromkeys(self._lamps, 0)
        self.levels = np.full(4, 254.0)
        self.commands = {node: [] for node in NODES}
        """The time and the level of each."""
        self.retained = 0
        self.totals = []
        self.mute = set()

    def hear(self, topic, payload, retained):
        content = json.loads(payload)
        level = content["brightness"] if "field" in self._keys["actuators"] else content
        assert type(level) is int and 0 <= level <= 254
        self.retained += retained
        node = self._lamps[topic]
        self.levels[NODES.index(node)] = level
        self.commands[node].append((self._now(), level))

    def reports(self):
        self.totals.append(total(self.levels.copy()))
        readings = lamps.office(0, self.levels) + self._noise.normal(0, 3, 4)
        for node, lux in zip(NODES, readings.round().tolist(), strict=True):
            if node not in self.mute:
                zigbee = {"battery": 100, "illuminance": lux, "linkquality": 87}
                payload = json.dumps(zigbee if "field" in self._keys["live"] else lux)
                yield self._keys["live"]["topic"].format(node=node), payload.encode()

    def levels_since(self, node, moment):
        return [level for at, level in self.commands[node] if at > moment]

    def gain(self, reports):
        """Over that many of the latest."""
        least = minimize(total, np.full(4, 100.0), bounds=[(0, 254)] * 4).fun
        at_full = total(np.full(4, 254.0))
        return (at_full - np.mean(self.totals[-reports:])) / (at_full - least)
