"""Drawn houses with Bluetooth receivers, and how often the room is right in them.

Usage: python -m tests.locate.rooms.houses [KIND ...]
"""

import logging
import sys
import tempfile
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

import phimesh
from tests.live import table
from tests.locate.installations import save

STOREY = 2.7
STEP = 0.25
PASSAGE = 4.4
SEATS_IN_A_LESSON = 8


@dataclass(frozen=True)
class House:
    """Rooms stand on both sides of a passage, which is no room."""

    seed: int = 0
    seconds: int = 600
    floors: int = 1
    gap: float = 2.0
    window: float = 0.0
    """The receivers report their mean over so many seconds."""
    reach: float = 45.0
    """They hear a signal that has lost up to so many dB since its first metre."""
    loud: float = 0.0
    unplugged: bool = False
    every: int = 1
    """Every so many rooms have a receiver."""
    out: tuple[float, float] = (0, 0)
    touring: bool = False
    """Whether the walk is a lesson, with about a minute in each room."""

    def rooms(self):
        """Each one's lowest and highest corner, by name."""
        rng = np.random.default_rng([self.seed, 0])
        found = {}
        for floor in range(self.floors):
            for side, (south, north) in enumerate([(0, 3.8), (5, 9)]):
                cuts = [[0, 5.5, 11], [0, 3.6, 7.4, 11]][rng.integers(2)]
                for k, (west, east) in enumerate(pairwise(cuts)):
                    low = west, south, floor * STOREY
                    high = east, north, (floor + 1) * STOREY
                    found[f"room {floor}{side}{k}"] = np.array([low, high])
        return found

    def _stops(self):
        """Each seat, whether it is reached by way of the passage, and for how long it is kept."""
        rng = np.random.default_rng([self.seed, 3 if self.touring else 1])
        boxes = list(self.rooms().values())

        def seat(low, high):
            return np.array([*rng.uniform(low[:2] + 0.5, high[:2] - 0.5), low[2] + 0.9])

        if self.touring:
            for box in boxes:
                for k in range(SEATS_IN_A_LESSON):
                    yield seat(*box), k == 0, 5.0
        while not self.touring:
            yield seat(*boxes[rng.integers(len(boxes))]), True, 20 + rng.exponential(50)

    def walk(self):
        """The phone's place at each step."""
        times = []
        places = []
        for seat, by_passage, wait in self._stops():
            if not places:
                times.append(0.0)
                places.append(seat)
            last = places[-1]
            detour = [(last[0], PASSAGE, last[2]), (seat[0], PASSAGE, seat[2])]
            for place in [*detour, seat] if by_passage else [seat]:
                times.append(times[-1] + np.linalg.norm(np.subtract(place, places[-1])) / 1.2)
                places.append(np.array(place))
            times.append(times[-1] + wait)
            places.append(seat)
            if times[-1] >= self.seconds and not self.touring:
                break
        steps = np.arange(0, times[-1] if self.touring else self.seconds, STEP)
        return steps, np.column_stack([np.interp(steps, times, c) for c in np.transpose(places)])

    def room_at(self, places):
        names = np.full(len(places), "", dtype=object)
        for name, (low, high) in self.rooms().items():
            names[((low <= places) & (places < high)).all(axis=1)] = name
        return names

    def room_when(self, times):
        places = self.walk()[1]
        return self.room_at(places[np.minimum(times / STEP, len(places) - 1).astype(int)])

    def readings(self):
        """Each receiver's place, and rows of time, receiver and dBm."""
        built = np.random.default_rng([self.seed, 2])
        noise = np.random.default_rng([self.seed, 4, self.touring])
        steps, places = self.walk()
        level, exponent, wall = built.uniform([-66, 1.7, 2], [-52, 2.7, 6])
        receivers = {}
        rows = []
        for k, (name, (low, high)) in enumerate(list(self.rooms().items())[:: self.every]):
            at = built.uniform(low + 0.2, high - (0.2, 0.2, 1))
            receivers[name] = at
            line = [self.room_at(at + s * (places - at)) for s in np.linspace(0, 1, 20)]
            walls = sum(a != b for a, b in pairwise(line))
            distance = np.maximum(np.linalg.norm(places - at, axis=1), 0.5)
            loss = 10 * exponent * np.log10(distance) + wall * walls
            loss += 7 * abs(places[:, 2] // STOREY - at[2] // STOREY)
            # Furniture shadows some places, and fading takes much from a few readings.
            things = built.uniform(0, (11, 9), (60, 2))
            nearness = np.exp(-(np.linalg.norm(places[:, None, :2] - things, axis=2) ** 2) / 2)
            loss += nearness @ built.normal(0, 2.4, len(things))
            loss -= 20 * np.log10(abs(1 + noise.normal(0, 0.35, (len(steps), 2)) @ [1, 1j]))
            if count := round(self.window / STEP):
                loss = np.convolve(np.pad(loss, (count - 1, 0), "edge"), np.ones(count), "valid")
                loss /= count
            gain = built.normal(0, 2) + (self.loud if k == 1 else 0)
            end = self.seconds / 3 if self.unplugged and k == 0 else steps[-1]
            for time in np.arange(noise.uniform(0, self.gap), end, self.gap):
                lost = loss[int(time / STEP)]
                at_home = not self.out[0] < time < self.out[1]
                if lost < self.reach and noise.random() < 0.9 and at_home:
                    rows.append((round(time, 2), name, round(level + gain - lost)))
        return receivers, sorted(rows)

    def scenario(self, folder, knows):
        """`knows` is what the user has given: "receivers", "lessons" or "plan"."""
        receivers, rows = self.readings()
        save(folder / "readings.csv", ["time", "sensor", "value"], rows)
        problem = {"kind": "rssi", "sensors": "sensors.csv", "readings": "readings.csv"}
        keys = {"name": "house", "rate_hz": 2, "problem": problem}
        keys |= {"method": {"name": "information"}, "network": {"topology": "complete"}}
        if self.window:
            problem["averaged"] = self.window
        if knows == "plan":
            placed = ([name, *at] for name, at in receivers.items())
            save(folder / "sensors.csv", ["sensor", *"xyz"], placed)
            keys |= self._plan()
            if self.floors == 1:
                problem["height"] = 1.0
        else:
            save(folder / "sensors.csv", ["sensor", "zone"], ([name, name] for name in receivers))
        if knows == "lessons":
            tour = replace(self, touring=True, unplugged=False, out=(0, 0))
            rows = tour.readings()[1]
            zones = tour.room_when(np.array([row[0] for row in rows]))
            labelled = ([*row, zone] for row, zone in zip(rows, zones, strict=True))
            save(folder / "lessons.csv", ["time", "sensor", "value", "zone"], labelled)
            problem["lessons"] = "lessons.csv"
        return phimesh.Scenario(keys, folder)

    def _plan(self):
        zones = []
        for name, box in self.rooms().items():
            (west, south, low), (east, north, high) = box.tolist()
            corners = [[west, south], [east, south], [east, north], [west, north]]
            zones.append({"name": name, "polygon": corners})
            if self.floors > 1:
                zones[-1] |= {"heights": [low, high], "floor": f"floor {name[5]}"}
        upper = [11, 9, self.floors * STOREY] if self.floors > 1 else [11, 9]
        return {"constraint": {"kind": "box", "lower": 0, "upper": upper}, "zones": zones}

    def figures(self, folder, knows="plan"):
        """From 30 s on, and while the phone is in a room."""
        phimesh.simulate(self.scenario(folder, knows), out=folder / "run", report=False)
        readings = self.readings()[1]
        times, told = zones_told(folder / "run")
        times += readings[0][0]
        true = self.room_when(times)
        left, back = self.out
        there = (times > 30) & (true != "") & ~((left < times) & (times < back))
        gone = (left + 60 < times) & (times < back)
        right, changes = score(told[there], true[there])
        loudest_right, loudest_changes = score(loudest(readings, times)[there], true[there])
        return {
            "right": right,
            "changes": changes,
            "loudest right": loudest_right,
            "loudest changes": loudest_changes,
            "falsely home": np.sum(told[gone] != "") / max(gone.sum(), 1),
        }


def zones_told(run):
    """The times and zones of one node's estimates."""
    rows = table(run / "estimates.csv")
    rows = [row for row in rows if row["node"] == rows[0]["node"]]
    times = np.array([float(row["time"]) for row in rows])
    return times, np.array([row["zone"] for row in rows], dtype=object)


def loudest(readings, times):
    """The baseline: the receiver whose signal is strongest at each time, smoothed over 5 s."""
    levels = {}
    found = []
    for time, receiver, value in readings:
        heard_at, level = levels.get(receiver, (-np.inf, value))
        levels[receiver] = time, value + (level - value) * np.exp((heard_at - time) / 5)
        recent = {name: level for name, (at, level) in levels.items() if at > time - 15}
        found.append(max(recent, key=recent.get))
    latest = np.searchsorted([row[0] for row in readings], times, "right") - 1
    return np.array(found, dtype=object)[np.maximum(latest, 0)]


def score(told, true):
    """The share that is right, and the changes of room for each true one."""

    def changes(rooms):
        named = rooms[rooms != ""]
        return np.sum(named[1:] != named[:-1])

    return np.mean(told == true), changes(told) / max(changes(true), 1)


KINDS = {
    "sound": {},
    "floors": {"floors": 2},
    "espresense": {"gap": 5, "window": 15},
    "near": {"reach": 18},
    "loud": {"loud": 20},
    "unplugged": {"unplugged": True},
    "sparse": {"every": 2},
}
KNOWN = "receivers", "lessons", "plan"


def mean_figures(kind, knows, seeds, seconds):
    found = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            found.append(House(seed, seconds, **KINDS[kind]).figures(Path(folder), knows))
    return {key: np.mean([one[key] for one in found]) for key in found[0]}


if __name__ == "__main__":
    logging.disable()
    for kind in sys.argv[1:] or KINDS:
        rows = [mean_figures(kind, knows, range(11, 14), 600) for knows in KNOWN]
        cells = [(rows[0]["loudest right"], rows[0]["loudest changes"])]
        cells += [(row["right"], row["changes"]) for row in rows]
        print(kind, *(f"{right:.0%}, {changes:.1f}" for right, changes in cells), sep=" | ")
