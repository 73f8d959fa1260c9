"""Drawn houses with Bluetooth receivers, and how often the room is right in them.

Usage: python -m tests.rooms.houses [KIND ...]
"""

import logging
import sys
import tempfile
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

import phimesh
from tests.live import table
from tests.locate.installations import save

STOREY = 2.7
STEP = 0.25


@dataclass(frozen=True)
class House:
    """Rooms stand on both sides of a passage, which is no room. Each has one receiver."""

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
    out: tuple[float, float] = (0, 0)

    def rooms(self):
        """Each one's lowest and highest corner, by name."""
        rng, found = np.random.default_rng([self.seed, 0]), {}
        for floor in range(self.floors):
            for side, (south, north) in enumerate([(0, 3.8), (5, 9)]):
                cuts = [[0, 5.5, 11], [0, 3.6, 7.4, 11]][rng.integers(2)]
                for k, (west, east) in enumerate(pairwise(cuts)):
                    low, high = (west, south, floor * STOREY), (east, north, (floor + 1) * STOREY)
                    found[f"room {floor}{side}{k}"] = np.array([low, high])
        return found

    def walk(self):
        """The phone's place at each step. It goes by way of the passage."""
        rng, boxes = np.random.default_rng([self.seed, 1]), list(self.rooms().values())
        times, places = [0.0], [None]
        while times[-1] < self.seconds:
            low, high = boxes[rng.integers(len(boxes))]
            seat = np.array([*rng.uniform(low[:2] + 0.5, high[:2] - 0.5), low[2] + 0.9])
            last = places[-1] = seat if places[-1] is None else places[-1]
            for place in (last[0], 4.4, last[2]), (seat[0], 4.4, seat[2]), seat:
                times.append(times[-1] + np.linalg.norm(np.subtract(place, places[-1])) / 1.2)
                places.append(np.array(place))
            times.append(times[-1] + 20 + rng.exponential(50))
            places.append(seat)
        steps = np.arange(0, self.seconds, STEP)
        return steps, np.column_stack([np.interp(steps, times, c) for c in np.transpose(places)])

    def room_at(self, places):
        names = np.full(len(places), "", dtype=object)
        for name, (low, high) in self.rooms().items():
            names[((low <= places) & (places < high)).all(axis=1)] = name
        return names

    def readings(self):
        """Each receiver's place, and rows of time, receiver and dBm."""
        rng, (steps, places) = np.random.default_rng([self.seed, 2]), self.walk()
        level, exponent, wall = rng.uniform([-66, 1.7, 2], [-52, 2.7, 6])
        receivers, rows = {}, []
        for k, (name, (low, high)) in enumerate(self.rooms().items()):
            receivers[name] = at = rng.uniform(low + 0.2, high - (0.2, 0.2, 1))
            line = [self.room_at(at + s * (places - at)) for s in np.linspace(0, 1, 20)]
            walls = sum(a != b for a, b in pairwise(line))
            distance = np.maximum(np.linalg.norm(places - at, axis=1), 0.5)
            loss = 10 * exponent * np.log10(distance) + wall * walls
            loss += 7 * abs(places[:, 2] // STOREY - at[2] // STOREY)
            # Furniture shadows some places, and fading takes much from a few readings.
            things = rng.uniform(0, (11, 9), (60, 2))
            nearness = np.exp(-(np.linalg.norm(places[:, None, :2] - things, axis=2) ** 2) / 2)
            loss += nearness @ rng.normal(0, 2.4, len(things))
            loss -= 20 * np.log10(abs(1 + rng.normal(0, 0.35, (len(steps), 2)) @ [1, 1j]))
            if count := round(self.window / STEP):
                loss = (
                    np.convolve(np.pad(loss, (count - 1, 0), "edge"), np.ones(count), "valid")
                    / count
                )
            gain = rng.normal(0, 2) + self.loud * (k == 1)
            end = self.seconds / 3 if self.unplugged and k == 0 else self.seconds
            for time in np.arange(rng.uniform(0, self.gap), end, self.gap):
                lost = loss[int(time / STEP)]
                if (
                    lost < self.reach
                    and rng.random() < 0.9
                    and not self.out[0] < time < self.out[1]
                ):
                    rows.append((round(time, 2), name, round(level + gain - lost)))
        return receivers, sorted(rows)

    def scenario(self, folder):
        (receivers, rows), m = self.readings(), 2 + (self.floors > 1)
        save(folder / "sensors.csv", ["sensor", *"xyz"], ([n, *at] for n, at in receivers.items()))
        save(folder / "readings.csv", ["time", "sensor", "value"], rows)
        zones = [
            {"name": name, "polygon": [[a, b], [c, b], [c, d], [a, d]]}
            | ({"heights": [low, high], "floor": f"floor {name[5]}"} if m == 3 else {})
            for name, box in self.rooms().items()
            for (a, b, low), (c, d, high) in [box.tolist()]
        ]
        problem = {"kind": "rssi", "sensors": "sensors.csv", "readings": "readings.csv"}
        keys = {
            "name": "house",
            "rate_hz": 2,
            "problem": problem | ({"height": 1.0} if m == 2 else {}),
            "constraint": {"kind": "box", "lower": 0, "upper": [11, 9, self.floors * STOREY][:m]},
            "method": {"name": "information"},
            "network": {"topology": "complete"},
            "zones": zones,
        }
        return phimesh.Scenario(keys, folder)

    def loudest(self, times):
        """The room of the receiver whose readings of the last 8 s are strongest."""
        rows, rooms = self.readings()[1], [""]
        stamps = np.array([row[0] for row in rows])
        for time in times:
            recent = rows[slice(*stamps.searchsorted([time - 8, time], "right"))]
            means = {n: np.mean([v for _, o, v in recent if o == n]) for _, n, _ in recent}
            rooms.append(max(means, key=means.get, default=rooms[-1]))
        return np.array(rooms[1:], dtype=object)

    def figures(self, folder):
        """From 30 s on, and while the phone is in a room."""
        phimesh.simulate(self.scenario(folder), out=folder / "run")
        rows = table(folder / "run/estimates.csv")
        rows = [row for row in rows if row["node"] == rows[0]["node"]]
        times = np.array([float(row["time"]) for row in rows]) + self.readings()[1][0][0]
        told = np.array([row["zone"] for row in rows], dtype=object)
        true = self.room_at(
            self.walk()[1][np.minimum(times / STEP, self.seconds / STEP - 1).astype(int)]
        )
        left, back = self.out
        there = (times > 30) & (true != "") & ~((left < times) & (times < back))

        def changes(rooms):
            named = rooms[there & (rooms != "")]
            return np.sum(named[1:] != named[:-1])

        loudest, gone = self.loudest(times), (left + 60 < times) & (times < back)
        return {
            "right": np.mean(told[there] == true[there]),
            "loudest right": np.mean(loudest[there] == true[there]),
            "changes": changes(told) / max(changes(true), 1),
            "loudest changes": changes(loudest) / max(changes(true), 1),
            "falsely home": np.sum(told[gone] != "") / max(gone.sum(), 1),
        }


KINDS = {
    "sound": {},
    "floors": {"floors": 2},
    "espresense": {"gap": 5, "window": 15},
    "near": {"reach": 18},
    "loud": {"loud": 20},
    "unplugged": {"unplugged": True},
}

if __name__ == "__main__":
    logging.disable()
    for kind in sys.argv[1:] or KINDS:
        found = []
        for seed in range(11, 19):
            with tempfile.TemporaryDirectory() as folder:
                found.append(House(seed, 900, **KINDS[kind]).figures(Path(folder)))
        print(
            kind, *(f"{key} {np.mean([f[key] for f in found]):.2f}" for key in found[0]), sep=", "
        )
