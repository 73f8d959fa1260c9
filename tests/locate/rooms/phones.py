"""Phones in the `home` example, as its ESPresense base stations report them."""

import contextlib
import json
import math
import random
import threading

STATIONS = {
    "living_room": (1.5, 0.3),
    "kitchen": (7.5, 0.3),
    "bedroom": (2, 7.7),
    "office": (7, 7.7),
}
SEATS = {
    "Living room": (2, 1.8),
    "Kitchen": (7.2, 1.6),
    "Bedroom": (2.3, 6.3),
    "Office": (7, 6.4),
}
# The hall is a room in neither example.
PLACES = {**SEATS, "Hall": (4.7, 4)}


def reports(phones, rng):
    """A topic and a payload from each station for each phone. `phones` gives their rooms."""
    for tag, room in list(phones.items()):
        for station, at in STATIONS.items():
            distance = math.dist(at, PLACES[room])
            rssi = -58 - 26 * math.log10(distance) + rng.gauss(0, 2)
            fields = {
                "mac": "5a3c",
                "id": tag,
                "rssi": round(rssi, 2),
                "distance": round(distance, 2),
            }
            yield f"espresense/devices/{tag}/{station}", json.dumps(fields).encode()


@contextlib.contextmanager
def carrying(publish, phones, gap=0.5):
    """Publishes in real time. The caller may change `phones` meanwhile."""
    done, rng = threading.Event(), random.Random(0)

    def report():
        while not done.wait(gap):
            for message in reports(phones, rng):
                publish(*message)

    thread = threading.Thread(target=report)
    thread.start()
    try:
        yield phones
    finally:
        done.set()
        thread.join()


def events(spy):
    heard = map(json.loads, list(spy.messages["phimesh/home/@site/event"]))
    return [(event["tag"], event["event"], event["zone"]) for event in heard]
