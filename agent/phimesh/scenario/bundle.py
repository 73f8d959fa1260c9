"""A scenario with every default filled in, and copies of its files: one that travels."""

import filecmp
import shutil
from pathlib import Path
from typing import Any

import tomli_w

from phimesh.inputs.code import imported_beside, split
from phimesh.inputs.options import storable
from phimesh.problems.sensors import Sensors
from phimesh.problems.sparse import Sparse
from phimesh.problems.targets import Targets
from phimesh.scenario.model import BuiltScenario, RawScenario
from phimesh.version import __version__

SCENARIO_FILE = "scenario.toml"
FILES_FOLDER = "files"
READINGS_FILE = "readings.csv"
_DATA_KEYS = ("problem.sensors", "problem.readings", "problem.truth", "network.links")
_CODE_KEYS = (
    "problem.cost",
    "problem.gradient",
    "problem.optimum",
    "problem.inequality",
    "problem.misfit",
    "problem.live.decode",
    "constraint.project",
    "network.graphs",
    "network.positions",
    "method.name",
)


def complete_keys(scenario: BuiltScenario) -> dict[str, Any]:
    """The scenario's keys, with what was left to defaults and draws written out."""
    keys = scenario.spec.model_dump(exclude_none=True, warnings=False)
    keys["timing"] = "clocked" if scenario.clocked else "lockstep"
    if scenario.rounds is not None:
        keys["rounds"] = scenario.rounds
    if not isinstance(keys["network"].get("nodes"), int):
        keys["network"]["nodes"] = list(scenario.nodes)
    # Under `rewire` the default topology follows the number of nodes that are up.
    if not (scenario.wiring or keys["network"].keys() & {"graphs", "links", "topology"}):
        keys["network"]["topology"] = "complete" if scenario.network.period == 1 else "exponential"
    start = scenario.config.setting.start.tolist()
    # A replay has the tags that were discovered too, so its start must suit any number.
    keys["method"]["start"] = start[: scenario.coordinates] if scenario.problem.discover else start
    keys["mixing"].setdefault("floor", scenario.config.method.floor)
    problem = scenario.problem
    if isinstance(problem, Targets):
        for key in ("amplitude", "frequency", "phase", "sensors"):
            keys["problem"][key] = getattr(problem, key).tolist()
        keys["problem"]["speed"] = 1.0  # it is in the frequencies now
    elif isinstance(problem, Sensors) and problem.recordings is not None:
        keys["problem"]["scaled"] = problem.scaled
    elif isinstance(problem, Sparse):
        keys["problem"] |= {"ridge": problem.ridge, "lasso": problem.lasso}
    return keys


def input_files(scenario: BuiltScenario) -> dict[Path, Path]:
    """Each file that the scenario needs, and its place under `files/`."""
    keys, folder = scenario.spec.model_dump(warnings=False), scenario.raw.folder
    needed = [(folder / name).resolve() for name in scenario.spec.files]
    for holder, key, file, name in _references(keys):
        if isinstance(holder[key], str):
            path = (folder / file).resolve()
            needed += [path, *(imported_beside(path) if name else ())]
    # Files keep their places relative to each other, so that imports and open() still work.
    roots = [folder / FILES_FOLDER, folder]
    places = {}
    for path in needed:
        if not any(path.is_relative_to(root) for root in roots):
            roots.append(path.parent)
        k, root = next((k, r) for k, r in enumerate(roots) if path.is_relative_to(r))
        places[path] = Path(f"outside{k - 1}" if k > 1 else "") / path.relative_to(root)
    return places


def sources(scenario: BuiltScenario) -> list[Path]:
    """The scenario's own file and all that it needs, which no output may replace."""
    return [*input_files(scenario), *filter(None, [scenario.raw.file])]


def bundle_names(scenario: BuiltScenario) -> list[str]:
    """What `write_bundle` writes."""
    places = input_files(scenario).values()
    return [SCENARIO_FILE, *(f"{FILES_FOLDER}/{place.as_posix()}" for place in places)]


def unchanged_copies(scenario: BuiltScenario, folder: Path) -> list[Path]:
    """The files in a folder that `write_bundle` would write again just as they are."""
    copies = {folder / FILES_FOLDER / to: source for source, to in input_files(scenario).items()}
    return [c for c, source in copies.items() if c.is_file() and filecmp.cmp(c, source, False)]


def named_files(keys: dict[str, Any]) -> list[str]:
    """The files that a scenario's keys name, without building it."""
    return [*keys.get("files", ()), *(file for _, _, file, _ in _references(keys))]


def as_recorded(raw: RawScenario) -> RawScenario:
    """The scenario in the folder of a run on live sensors, with the readings that came then."""
    problem = raw.keys.get("problem")
    live = isinstance(problem, dict) and "live" in problem
    stored = raw.file is not None and raw.file.name == SCENARIO_FILE
    recorded = all((raw.folder / name).is_file() for name in (READINGS_FILE, "trajectory.csv"))
    return raw.having({"problem.readings": READINGS_FILE}) if live and stored and recorded else raw


def _references(keys: dict[str, Any]) -> list[tuple[dict[str, Any], str, str, str]]:
    """The table, key, file and Python name of each key that names a file or holds a callable."""
    found = []
    metrics = [f"problem.metrics.{name}" for name in keys.get("problem", {}).get("metrics") or ()]
    modes = [f"faults.{k}.mode" for k in range(len(keys.get("faults", ())))]
    for dotted in (*_DATA_KEYS, *_CODE_KEYS, *metrics, *modes):
        *tables, key = dotted.split(".", 2)
        holder: Any = keys
        for table in tables:
            holder = holder[int(table)] if isinstance(holder, list) else holder.get(table) or {}
        value = holder.get(key)
        if callable(value):
            found.append((holder, key, "", getattr(value, "__name__", "callable")))
        elif isinstance(value, str) and value and dotted in _DATA_KEYS:
            found.append((holder, key, value, ""))
        elif isinstance(value, str) and ":" in value:
            found.append((holder, key, *split(value)))
    return found


def write_bundle(scenario: BuiltScenario, folder: Path, keys: dict[str, Any] | None = None) -> None:
    """Write `scenario.toml` and `files/` into `folder`."""
    keys = keys or complete_keys(scenario)
    keys = relocated(scenario, keys)
    for holder, key, file, name in _references(keys):
        if not file:  # a callable from a program: its name shows what must be supplied again
            holder[key] = f"<callable {name}>"
    for table in "problem", "method":
        if options := getattr(getattr(scenario.spec, table), "options", None):
            keys[table]["options"] = storable(options)
    (folder / SCENARIO_FILE).write_text(as_toml(keys), encoding="utf-8")
    # The copies come last, as only the scenario shows that they are not the user's.
    for source, place in input_files(scenario).items():
        copy = folder / FILES_FOLDER / place
        copy.parent.mkdir(parents=True, exist_ok=True)
        if copy.resolve() != source:
            shutil.copyfile(source, copy)


def as_toml(keys: dict[str, Any]) -> str:
    return f"# Written by phimesh {__version__}.\n{tomli_w.dumps(keys)}"


def relocated(scenario: BuiltScenario, keys: dict[str, Any]) -> dict[str, Any]:
    """The scenario's `keys`, changed in place to name the copies under `files/`."""
    places = input_files(scenario)

    def moved(file: str) -> str:
        return f"{FILES_FOLDER}/{places[(scenario.raw.folder / file).resolve()].as_posix()}"

    keys["files"] = [moved(file) for file in scenario.spec.files]
    for holder, key, file, name in _references(keys):
        if file:
            holder[key] = moved(file) + (f":{name}" if name else "")
    return keys
