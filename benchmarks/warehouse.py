"""A UWB warehouse, played to `phimesh serve`: eight anchors, and tags that drive at 2 m/s.

    python -m benchmarks.warehouse [--seconds 40] [--stopped SHARE] [TAGS@RATE_HZ ...]

It needs mosquitto and an idle core. Each tag sends its eight ranges five times a second, with no
time. Each `where` is held against the truth at the moment when it comes, so lateness is error.
"""

import argparse
import json
import math
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as mqtt
import psutil
from paho.mqtt.enums import CallbackAPIVersion

from phimesh.engine.core.arrays import Array

ANCHORS = np.array([(0, 0), (20, 0), (40, 0), (40, 12), (40, 24), (20, 24), (0, 24), (0, 12)])
RISE = 3.0
REPORTS_A_SECOND = 5
SPEED = 2.0
NOISE = 0.1
GATE = 19, 21
SCENARIO = """name = "warehouse"
rate_hz = {rate_hz}
constraint = {{ kind = "box", lower = 0, upper = [40, 24] }}
method = {{ name = "information" }}
zones = [{{ name = "Gate", polygon = [[19, 0], [21, 0], [21, 24], [19, 24]] }}]

[problem]
kind = "ranges"
sensors = "sensors.csv"
height = 1.0
discover = "tag*"
live = {{ topic = "tag/{{tag}}", each = "links", match = {{ A = "{{node}}" }}, field = "R" }}
"""
TOPICS = {"phimesh/warehouse/@site/where/#": 0, "phimesh/warehouse/@site/event": 1}
LOADS = "10@5", "20@50", "50@5", "100@5"

Heard = tuple[float, str, bytes]
"""A message under `@site`, and the seconds from the start of the play to when it came."""


class Figures(NamedTuple):
    tags: int
    error: float
    """The median, in metres."""
    misled: float
    """The share that is not flagged, and yet off by over both 1 m and four times ‖sd‖."""
    flagged: float
    crossings: float
    """The share of the crossings of the gate that gave an `enter`."""
    delay: float
    """The median seconds from such a crossing to its event."""
    events: float
    """For each crossing."""


def write(folder: Path, rate_hz: float) -> Path:
    rows = [f"A{k},{x},{y},{1 + RISE}\n" for k, (x, y) in enumerate(ANCHORS)]
    (folder / "sensors.csv").write_text("".join(["sensor,x,y,z\n", *rows]))
    (folder / "warehouse.toml").write_text(SCENARIO.format(rate_hz=rate_hz))
    return folder / "warehouse.toml"


def place(tag: int, seconds: Array | float) -> Array:
    """The tags go round the middle, on circles of six sizes, and every other one clockwise."""
    radius = 5 + tag % 6
    angle = tag + (-1) ** tag * SPEED * np.asarray(seconds) / radius
    return np.stack([20 + radius * np.cos(angle), 12 + radius * np.sin(angle)], axis=-1)


def turns(tags: int, seconds: float) -> Iterator[tuple[float, int]]:
    """When each report is due, and whose it is."""
    for k in range(int(seconds * REPORTS_A_SECOND * tags)):
        yield k / (REPORTS_A_SECOND * tags), k % tags


def report(tag: int, seconds: float, rng: np.random.Generator) -> tuple[str, bytes]:
    """Its topic and payload."""
    ranges = np.hypot(np.linalg.norm(ANCHORS - place(tag, seconds), axis=1), RISE)
    noisy = rng.normal(ranges, NOISE).tolist()
    links = [{"A": f"A{k}", "R": f"{value:.2f}"} for k, value in enumerate(noisy)]
    return f"tag/tag{tag}", json.dumps({"links": links}).encode()


def score(heard: Sequence[Heard], tags: int, start: float, stop: float) -> Figures:
    told = [(at, json.loads(payload)) for at, _, payload in heard if at > start and payload]
    wheres = [(at, fields) for at, fields in told if "event" not in fields]
    if not wheres:
        return Figures(0, math.inf, 0.0, 1.0, 0.0, math.inf, 0.0)
    errors = np.array([math.dist(place(int(e["tag"][3:]), at), e["x"]) for at, e in wheres])
    sd = np.array([math.hypot(*e["sd"]) for _, e in wheres])
    flagged = np.array([bool(e["lost"] or e["doubt"]) for _, e in wheres])
    entries = [(at, e["tag"]) for at, e in told if e.get("event") == "enter"]
    last = stop - 3  # which leaves time for the events
    delays = [delay for tag in range(tags) for delay in _delays(tag, entries, start, last)]
    return Figures(
        len({e["tag"] for _, e in wheres}),
        float(np.median(errors)),
        float(np.mean(~flagged & (errors > np.maximum(1, 4 * sd)))),
        float(flagged.mean()),
        float(np.isfinite(delays).mean()) if delays else math.nan,
        float(np.median(delays)) if delays else math.nan,
        sum(at < last for at, _ in entries) / max(len(delays), 1),
    )


def _delays(
    tag: int, entries: Sequence[tuple[float, str]], start: float, stop: float
) -> Iterator[float]:
    times = np.arange(start, stop, 0.01)
    across = place(tag, times)[:, 0]
    inside = (GATE[0] < across) & (across < GATE[1])
    for crossed in times[1:][inside[1:] & ~inside[:-1]].tolist():
        after = [at - crossed for at, name in entries if name == f"tag{tag}"]
        yield min([delay for delay in after if -0.5 < delay < 3], default=math.inf)


@contextmanager
def _running(*command: str) -> Iterator[psutil.Popen]:
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.send_signal(signal.SIGCONT)
        process.terminate()
        process.wait()


def _listener(port: int, heard: list[Heard]) -> mqtt.Client:
    """It is there once the service speaks."""
    client = mqtt.Client(CallbackAPIVersion.VERSION2)

    def on_message(_client: object, _data: object, message: mqtt.MQTTMessage) -> None:
        heard.append((time.monotonic(), message.topic, bytes(message.payload)))

    def on_connect(*_: object) -> None:
        client.subscribe("phimesh/warehouse/@site/speaker")

    client.on_message = on_message
    client.on_connect = on_connect
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    deadline = time.monotonic() + 60
    while not heard:
        if time.monotonic() > deadline:
            raise SystemExit("the service did not start within a minute")
        time.sleep(0.1)
    client.unsubscribe("phimesh/warehouse/@site/speaker")
    client.subscribe(list(TOPICS.items()))
    return client


def measure(tags: int, rate_hz: float, seconds: float, stopped: float) -> tuple[Figures, float]:
    """Also gives the share of a core. The service stands still for `stopped` of each second."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        serve = "serve", str(write(Path(folder), rate_hz)), f"--broker=mqtt://127.0.0.1:{port}"
        with (
            _running("mosquitto", "-p", str(port)),
            _running(sys.executable, "-m", "phimesh", *serve) as service,
        ):
            heard: list[Heard] = []
            client = _listener(port, heard)
            rng = np.random.default_rng(0)
            service.cpu_percent()
            began = time.monotonic()
            for due, tag in turns(tags, seconds):
                time.sleep(max(began + due - time.monotonic(), 0))
                if stopped:
                    service.send_signal(signal.SIGSTOP if due % 1 < stopped else signal.SIGCONT)
                client.publish(*report(tag, time.monotonic() - began, rng))
            share = service.cpu_percent() / 100
            client.disconnect()
            client.loop_stop()
    played = [(at - began, topic, payload) for at, topic, payload in heard]
    return score(played, tags, 15, seconds), share


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("loads", nargs="*", default=LOADS, metavar="TAGS@RATE_HZ")
    parser.add_argument("--seconds", type=float, default=40)
    parser.add_argument("--stopped", type=float, default=0.0, metavar="SHARE")
    arguments = parser.parse_args()
    print("| Tags | `rate_hz` | Core | Error | Misleads | Flagged | Crossings | Late | Events |")
    print("|---|---|---|---|---|---|---|---|---|")
    for load in arguments.loads:
        tags, rate_hz = map(int, load.split("@"))
        own, share = measure(tags, rate_hz, arguments.seconds, arguments.stopped)
        print(
            f"| {own.tags} of {tags} | {rate_hz} | {share:.0%} | {own.error:.2f} m "
            f"| {own.misled:.1%} | {own.flagged:.1%} | {own.crossings:.0%} | {own.delay:.2f} s "
            f"| {own.events:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
