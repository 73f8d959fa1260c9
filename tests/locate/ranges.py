"""Made-up range recordings."""

import numpy as np

import phimesh

# Four anchors within 3 m of each other: the bearing is poorly known, and mirror images abound.
HUDDLE = {
    "a3": (2.21, 0.19, 1.79),
    "a5": (-0.36, -0.46, 1.97),
    "a9": (0.71, -0.87, 0.61),
    "a12": (-0.05, 0.87, 0.5),
}
HUDDLE_GRAPHS = [
    [["a3", "a5"], ["a9", "a12"], ["a3", "a9"]],
    [["a5", "a9"], ["a12", "a3"], ["a12", "a5"]],
]
CORNERS = {"a": (0, 0, 2.2), "b": (6, 0, 0.4), "c": (6, 5, 2.0), "d": (0, 5, 0.6)}


def write_sensors(folder, sensors):
    rows = "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in sensors.items())
    (folder / "sensors.csv").write_text(f"sensor,x,y,z\n{rows}")


def ranges(folder, sensors, path, seconds, gap=0.1, noise=0.0, offsets=None, seed=0, keys=None):
    """A scenario whose sensors follow `path(t)`: a point, or None while the target is hidden."""
    rng, readings, truth = np.random.default_rng(seed), ["time,sensor,value"], []
    for k, time in enumerate(np.arange(0, seconds, gap / len(sensors))):
        name = list(sensors)[k % len(sensors)]
        if (point := path(time)) is not None:
            distance = np.linalg.norm(np.subtract([*point, 1.0][:3], sensors[name]))
            value = distance + (offsets or {}).get(name, 0) + noise * rng.standard_normal()
            readings.append(f"{time:.4f},{name},{value}")
            truth.append(",".join(map(str, [time, *point])))
    flat = truth[0].count(",") == 2
    write_sensors(folder, sensors)
    (folder / "readings.csv").write_text("\n".join(readings))
    (folder / "truth.csv").write_text("\n".join(["time,x,y" if flat else "time,x,y,z", *truth]))
    files = {name: f"{name}.csv" for name in ("sensors", "readings", "truth")}
    huddled = sensors is HUDDLE
    base = {
        "rounds": round(100 * seconds),
        "problem": {"kind": "ranges", **files, **({"height": 1.0} if flat else {})},
        "constraint": {
            "kind": "box",
            "lower": -60 if huddled else -1,
            "upper": 60 if huddled else 7,
        },
        "network": {"graphs": HUDDLE_GRAPHS} if huddled else {},
        "method": {"name": "information"},
    }
    return phimesh.Scenario(base, folder).having(keys or {})
