"""The start of the app for Home Assistant OS: from its options to `phimesh serve`.

The app's `config.yaml` and `Dockerfile` are at the top of the repository.
"""

import csv
import json
import os
import sys
import time
import tomllib
import urllib.request
from collections.abc import Callable
from pathlib import Path

import tomli_w
from pydantic import BaseModel

from phimesh.engine.errors import InputError
from phimesh.engine.inputs.source import EXAMPLES

DATA = Path("/data")
OWN_SCENARIO = Path("/config/home.toml")
MQTT_SERVICE = "http://supervisor/services/mqtt"
INGRESS_PORT = 8099
INGRESS_PROXY = "172.30.32.2"
# The broker's app may be starting at the same time as this one.
BROKER_TRIES = 24
BROKER_PAUSE_SECONDS = 5.0
MAX_ANSWER_BYTES = 65_536


class Receiver(BaseModel):
    name: str
    room: str | None = None


class AppOptions(BaseModel):
    """The Supervisor has checked them against the schema in `config.yaml`."""

    receivers: list[Receiver]
    follow: list[str]
    broker: str | None = None
    username: str | None = None
    password: str | None = None


class _MqttService(BaseModel):
    host: str
    port: int
    ssl: bool = False
    username: str | None = None
    password: str | None = None


def write_scenario(options: AppOptions, folder: Path) -> Path:
    """The example `rooms`, with these receivers. It is written anew at each start."""
    if not options.receivers:
        raise InputError(
            "receivers: there are none. On the app's Configuration tab, add each ESPresense base "
            "station, with the room that it has in ESPresense as its name."
        )
    if not options.follow:
        raise InputError('follow: it is empty. Add the ids to follow, such as "phone:*".')
    folder.mkdir(exist_ok=True)
    with (folder / "receivers.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["sensor", "zone"])
        writer.writerows([one.name, one.room or one.name] for one in options.receivers)
    keys = tomllib.loads((EXAMPLES / "rooms.toml").read_text(encoding="utf-8"))
    keys["problem"] |= {"sensors": "receivers.csv", "discover": options.follow}
    (folder / "home.toml").write_text(tomli_w.dumps(keys), encoding="utf-8")
    return folder / "home.toml"


def broker_variables(options: AppOptions, ask: Callable[[], bytes]) -> dict[str, str]:
    """The broker and its login, for the environment, where `ps` does not show the password."""
    login: AppOptions | _MqttService = options
    address = options.broker
    if not address:
        login = _find_broker(ask)
        address = f"{'mqtts' if login.ssl else 'mqtt'}://{login.host}:{login.port}"
    given = {"BROKER": address, "USERNAME": login.username, "PASSWORD": login.password}
    return {f"PHIMESH_{name}": value for name, value in given.items() if value}


def _find_broker(ask: Callable[[], bytes]) -> _MqttService:
    why = ""
    for _ in range(BROKER_TRIES):
        try:
            return _MqttService.model_validate(json.loads(ask())["data"])
        except (OSError, ValueError, KeyError, TypeError) as error:
            if not why:
                print("waiting for the Mosquitto broker app", file=sys.stderr, flush=True)
            # A fault in the answer is not quoted, as that may hold the password.
            why = str(error) if isinstance(error, OSError) else "its answer is not understood"
            time.sleep(BROKER_PAUSE_SECONDS)
    raise InputError(
        f"the Supervisor knows no MQTT broker ({why}). Install and start the Mosquitto broker "
        "app, or set the option `broker`, such as mqtt://192.168.1.10:1883."
    )


def _ask_supervisor() -> bytes:
    token = os.environ.get("SUPERVISOR_TOKEN", "")
    request = urllib.request.Request(MQTT_SERVICE, headers={"Authorization": f"Bearer {token}"})
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(request, timeout=10) as answer:
        content: bytes = answer.read(MAX_ANSWER_BYTES)
    return content


def main() -> None:
    options = AppOptions.model_validate_json((DATA / "options.json").read_bytes())
    try:
        if OWN_SCENARIO.is_file():
            print(f"using {OWN_SCENARIO}, and not `receivers` or `follow`", file=sys.stderr)
            scenario = OWN_SCENARIO
        else:
            scenario = write_scenario(options, DATA / "scenario")
        variables = broker_variables(options, _ask_supervisor)
    except InputError as error:
        sys.exit(f"error: {error}")
    words = [
        "serve",
        str(scenario),
        "--home-assistant",
        "--control",  # so that the page can teach
        f"--state={DATA / 'state'}",
        f"--web-port={INGRESS_PORT}",
        "--web-host=0.0.0.0",
        f"--web-proxy={INGRESS_PROXY}",
    ]
    os.execve(sys.executable, [sys.executable, "-m", "phimesh", *words], os.environ | variables)


if __name__ == "__main__":
    main()
