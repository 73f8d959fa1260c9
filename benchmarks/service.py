"""The memory and processor time of `phimesh serve`, in a house of twelve rooms on two floors.

    python -m benchmarks.service [--seconds 60]

Four phones are reported every 5 s. The page, the metrics, the state, the recording and Home
Assistant's discovery are all on. Each phase lasts `--seconds`.
"""

import argparse
import math
import random
import signal
import subprocess
import sys
import tempfile
import time
import urllib.request
from itertools import product
from pathlib import Path

import paho.mqtt.client as paho
import psutil
import tomli_w
from paho.mqtt.enums import CallbackAPIVersion

from phimesh.deploy.launch.private_broker import PrivateBroker, free_port
from phimesh.engine.scenario.model import RawScenario

ROOMS = {f"r{k}": at for k, at in enumerate(product((0, 4, 8), (0, 4), (0, 3)))}
# Each phase's new random addresses a second, and the seconds between its reloads.
PHASES = {"four phones": (0, 0), "a flood": (100, 0), "a flood, and reloads": (100, 10)}


def write_house(folder: Path) -> None:
    rows = (f"{name},{x + 1},{y + 2},{z + 1}\n" for name, (x, y, z) in ROOMS.items())
    (folder / "home-sensors.csv").write_text("sensor,x,y,z\n" + "".join(rows))
    keys = RawScenario.read("home").keys
    del keys["problem"]["height"]
    keys["constraint"] |= {"lower": 0, "upper": [12, 8, 6]}
    keys["zones"] = [
        {
            "name": name,
            "polygon": [[x, y], [x + 4, y], [x + 4, y + 4], [x, y + 4]],
            "heights": [z, z + 3],
        }
        for name, (x, y, z) in ROOMS.items()
    ]
    (folder / "home.toml").write_text(tomli_w.dumps(keys))


def report(client: paho.Client, second: int, strangers: int) -> None:
    for phone, (k, (name, at)) in product(range(4), enumerate(ROOMS.items())):
        if (second + k) % 5 == 0:
            seat = ROOMS[f"r{(3 * phone + second // 30) % len(ROOMS)}"]
            rssi = random.gauss(-60 - 30 * math.log10(1 + math.dist(at, seat)), 3)
            client.publish(f"espresense/devices/phone:{phone}/{name}", f'{{"rssi":{rssi}}}')
    for name in random.choices(list(ROOMS), k=strangers):
        client.publish(
            f"espresense/devices/phone:{random.getrandbits(48):x}/{name}", '{"rssi":-85}'
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    seconds = parser.parse_args().seconds
    page = free_port()
    metrics = free_port()
    with tempfile.TemporaryDirectory() as folder, PrivateBroker() as broker:
        write_house(Path(folder))
        words = f"home.toml --broker={broker.address} --home-assistant --state=s --record=r"
        words += f" --web-port={page} --metrics-port={metrics}"
        process = subprocess.Popen(
            [sys.executable, "-m", "phimesh", "serve", *words.split()], cwd=folder
        )
        client = paho.Client(CallbackAPIVersion.VERSION2)
        service = psutil.Process(process.pid)
        client.connect("127.0.0.1", broker.port)
        client.loop_start()
        time.sleep(5)
        try:
            for phase, (strangers, reload) in PHASES.items():
                service.cpu_percent()
                peak = 0
                for second in range(1, seconds + 1):
                    report(client, second, strangers)
                    if reload and second % reload == 0:
                        process.send_signal(signal.SIGHUP)
                    for url in (f"{page}/api/state", f"{metrics}/metrics") * (second % 5 == 2):
                        urllib.request.urlopen(f"http://127.0.0.1:{url}", timeout=60).read()
                    time.sleep(1 - time.time() % 1)
                    peak = max(peak, service.memory_info().rss)
                print(
                    f"| {phase} | {peak / 2**20:.0f} MiB | {service.cpu_percent():.0f}% |",
                    flush=True,
                )
        finally:
            process.terminate()
            process.wait()


if __name__ == "__main__":
    main()
