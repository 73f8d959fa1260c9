"""A testbed's folder. It is laid out like the repository, which is the testbed of `testbed`."""

import re
import secrets
from collections.abc import Collection, Iterable
from pathlib import Path

from phimesh.deploy.testbed import mosquitto, prometheus
from phimesh.deploy.testbed.layout import as_yaml
from phimesh.deploy.testbed.names import service_names
from phimesh.deploy.testbed.seam import additions_for
from phimesh.deploy.testbed.services import PAGE_TOKEN, SERVICE, compose_file, home_compose_file
from phimesh.deploy.testbed.source import (
    FORMER_FILES,
    PACKAGE,
    PLACE,
    package,
    source_names,
    write_source,
)
from phimesh.engine.errors import InputError
from phimesh.engine.inputs.source import EXAMPLES, example_names
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.scenario.bundle import bundle_names, sources, write_bundle
from phimesh.engine.scenario.model import BuiltScenario, RawScenario
from phimesh.lab.results.claims import claim, hold
from phimesh.lab.results.ownership import bundle_in, is_plain_file

# Each node is a container, with a Python of its own.
MAX_NODES = 64
WHEELS = "wheels"
"""The folder in which the image's build also looks for PHIMESH_EXTRA_PACKAGES."""
FILES = Path(__file__).parent / "files"
_HEADER = "# Written by `phimesh compose`.\n"
_MOUNTED = "broker", "dashboards", "scenario"
_NOT_ALWAYS_WRITTEN = "broker/acl", "broker/mosquitto.conf"
_README = """\
# A phimesh testbed

Run `docker compose up --build` here, and open the live page at http://localhost:8080, or
Grafana at http://localhost:3000.
`phimesh compose` wrote this folder, and with `--force` it replaces what it wrote.
"""


def _example(scenario: BuiltScenario) -> str | None:
    """The bundled example that this scenario is, if it is one: the image has those already."""
    raw = scenario.raw
    name = scenario.spec.name
    if raw.folder != EXAMPLES.resolve() or name not in example_names():
        return None
    return name if raw.keys == RawScenario.read(EXAMPLES / f"{name}.toml").keys else None


def _as_words(flags: Collection[str]) -> list[str]:
    return [f"--{flag.replace('_', '-')}" for flag in sorted(flags)]


def _users(scenario: BuiltScenario, flags: Collection[str]) -> dict[str, list[str]]:
    agents = service_names(scenario.nodes)
    return mosquitto.permissions(scenario, agents, additions_for(scenario, flags))


def _with_own_broker(
    scenario: BuiltScenario, locked: bool, flags: Collection[str]
) -> dict[str, str]:
    if len(scenario.nodes) > MAX_NODES:
        raise InputError(
            f"{scenario.raw.origin}: has {len(scenario.nodes)} nodes, and a testbed takes at most "
            f"{MAX_NODES}, as each is a container. Use fewer, or `phimesh run`."
        )
    if unfit := [node for node in scenario.nodes if "\0" in node]:
        raise InputError(f"node {unfit[0]!r}: no command line can hold a NUL. Rename the node.")
    agents = service_names(scenario.nodes)
    additions = additions_for(scenario, flags)
    helpers = {name: words for more in additions for name, words in more.services.items()}
    endless = scenario.rounds is None
    compose = compose_file(agents, _example(scenario), endless, locked, _as_words(flags), helpers)
    written = {
        "docker-compose.yml": as_yaml(compose),
        "broker/mosquitto.conf": mosquitto.configuration(locked),
        "dashboards/prometheus/prometheus.yml": as_yaml(prometheus.configuration(agents)),
    }
    if locked:
        written["broker/acl"] = mosquitto.access_rules(_users(scenario, flags))
    return written


def configuration(
    scenario: BuiltScenario,
    locked: bool = False,
    broker: Broker | None = None,
    flags: Collection[str] = (),
) -> dict[str, str]:
    """The text of each file that is the same every time, by its place. `flags` are the agents'."""
    if broker is None:
        written = _with_own_broker(scenario, locked, flags)
    else:
        written = {
            "docker-compose.yml": as_yaml(home_compose_file(broker, _as_words(flags))),
            "dashboards/prometheus/prometheus.yml": as_yaml(prometheus.configuration({}, SERVICE)),
        }
    written["dashboards/prometheus/alerts.yml"] = as_yaml(prometheus.alerts(scenario))
    copied = {"agent/Dockerfile": FILES / "Dockerfile", ".dockerignore": FILES / "dockerignore"}
    for path in sorted(FILES.glob("grafana/*/*")):
        copied[f"dashboards/{path.relative_to(FILES).as_posix()}"] = path
    return {place: _HEADER + text for place, text in written.items()} | {
        place: path.read_text(encoding="utf-8") for place, path in copied.items()
    }


def write_files(folder: Path, files: dict[str, str]) -> None:
    for place, text in files.items():
        (folder / place).parent.mkdir(parents=True, exist_ok=True)
        (folder / place).write_text(text, encoding="utf-8", newline="\n")


def write_testbed(
    scenario: BuiltScenario,
    folder: Path,
    locked: bool,
    force: bool,
    broker: Broker | None = None,
    flags: Collection[str] = (),
) -> None:
    files = configuration(scenario, locked, broker, flags)
    if folder.resolve().is_relative_to(PACKAGE.resolve()):
        raise InputError(f"{folder}: is inside phimesh, which is copied. Choose another --out.")
    users = list(_users(scenario, flags)) if locked else []
    mounted = broker is not None or not _example(scenario)
    bundle = [f"scenario/{name}" for name in bundle_names(scenario)] if mounted else []
    files |= {"README.md": _README}
    names = [*files, *bundle, *source_names(), *(_secret_names(users) if locked else ())]
    with hold(folder):
        claim(folder, names, _testbed_in(folder, files), force, [*sources(scenario), *package()])
        write_files(folder, {"README.md": _README} | files)  # first, as it marks a testbed
        write_source(folder)
        if bundle:
            (folder / "scenario").mkdir(exist_ok=True)
            write_bundle(scenario, folder / "scenario")
        if locked:
            _write_secrets(folder / "secrets", users)
    # Whatever the umask, the containers' own users must be able to read what is mounted.
    for place in (place for place in map(Path, names) if place.parts[0] in _MOUNTED):
        (folder / place).chmod(0o644)
        for parent in place.parents[:-1]:
            (folder / parent).chmod(0o755)


def _testbed_in(folder: Path, names: Iterable[str]) -> list[Path]:
    """What an earlier `compose` wrote. The names are common ones, so its README must be there."""

    def text(name: str) -> str:
        return (folder / name).read_text(errors="replace") if (folder / name).is_file() else ""

    if not text("README.md").startswith(_README.partition("\n")[0]):
        return []
    own = [name for name in names if name not in ("README.md", "broker/acl")]
    own += source_names()
    own += [f"{PLACE}/{name}" for name in FORMER_FILES]
    own += [name for name in _NOT_ALWAYS_WRITTEN if text(name).startswith(_HEADER)]
    if users := re.findall(r"(?m)^([\w-]+):\$7\$", text("secrets/passwords")):
        own += _secret_names(users)
    # Another release has other modules.
    paths = [*(folder / name for name in own), *folder.glob(f"{PLACE}/**/*.py")]
    paths += [*bundle_in(folder / "scenario"), folder / "README.md"]
    return [path for path in dict.fromkeys(paths) if is_plain_file(folder, path)]


def _secret_names(users: Iterable[str]) -> list[str]:
    return [f"secrets/{name}" for name in (*users, PAGE_TOKEN, ".gitignore", "passwords")]


def _write_secrets(folder: Path, users: Iterable[str]) -> None:
    """The folder keeps the host's other users out. Each file is mounted alone, for its reader."""
    folder.mkdir(exist_ok=True)
    folder.chmod(0o700)
    passwords = {user: secrets.token_hex(16) for user in users}
    files = {user: f"{password}\n" for user, password in passwords.items()}
    files[PAGE_TOKEN] = f"{secrets.token_hex(16)}\n"
    files = {"passwords": mosquitto.password_file(passwords), ".gitignore": "*\n"} | files
    write_files(folder, files)
    for name in files:
        (folder / name).chmod(0o644)
