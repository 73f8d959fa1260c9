"""A scenario with every default filled in, and copies of its files: one that travels."""

import filecmp
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from phimesh.engine.applications import method_names
from phimesh.engine.inputs.code import imported_beside, split
from phimesh.engine.inputs.options import storable
from phimesh.engine.inputs.packages import Package, is_module, method_reference, packages_of
from phimesh.engine.problem.kind import kind_in
from phimesh.engine.scenario.model import BuiltScenario, RawScenario
from phimesh.engine.version import __version__

SCENARIO_FILE = "scenario.toml"
FILES_FOLDER = "files"
READINGS_FILE = "readings.csv"
_DATA_KEYS = ("network.links",)
_CODE_KEYS = ("constraint.project", "network.graphs", "network.positions", "method.name")
_FAULT_CODE_KEYS = ("mode", "link", "asleep")


class Reference(NamedTuple):
    """A key that names a file or Python, or that holds a callable."""

    table: dict[str, Any]
    key: str
    file: str = ""
    module: str = ""
    name: str = ""
    """Of the function or class."""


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
    keys["method"]["start"] = scenario.config.setting.start.tolist()
    keys["mixing"].setdefault("floor", scenario.config.method.floor)
    scenario.problem.write_out(keys)
    return keys


def input_files(scenario: BuiltScenario) -> dict[Path, Path]:
    """Each file that the scenario needs, and its place under `files/`."""
    keys = scenario.spec.model_dump(warnings=False)
    folder = scenario.raw.folder
    needed = [(folder / name).resolve() for name in scenario.spec.files]
    for reference in _references(keys):
        if reference.file:
            path = (folder / reference.file).resolve()
            needed.append(path)
            if reference.name:
                needed += imported_beside(path)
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
    return [*keys.get("files", ()), *(one.file for one in _references(keys) if one.file)]


def modules_used(scenario: BuiltScenario) -> list[str]:
    """Those of other packages whose code the scenario names. A folder keeps no copy of them."""
    keys = scenario.spec.model_dump(warnings=False)
    modules = [one.module for one in _references(keys) if one.module]
    name = scenario.spec.method.name
    if isinstance(name, str) and ":" not in name and name not in method_names():
        modules.append(split(method_reference(name) or name)[0])
    return modules


def packages_used(scenario: BuiltScenario) -> list[Package]:
    modules = modules_used(scenario)
    return packages_of(modules) if modules else []


def as_recorded(raw: RawScenario) -> RawScenario:
    """The scenario in the folder of a live run, with the readings that came then."""
    stored = raw.file is not None and raw.file.name == SCENARIO_FILE
    if not (stored and (raw.folder / "trajectory.csv").is_file()):
        return raw
    kind = kind_in(raw.keys)
    overrides = kind.replay(raw.keys["problem"], raw.folder) if kind else {}
    return raw.having(overrides) if overrides else raw


def _references(keys: dict[str, Any]) -> Iterator[Reference]:
    data_keys = list(_DATA_KEYS)
    code_keys = list(_CODE_KEYS)
    if kind := kind_in(keys):
        data_keys[:0] = [f"problem.{key}" for key in kind.keys.data_keys]
        code_keys[:0] = [f"problem.{key}" for key in kind.keys.code_keys]
    for name in keys.get("problem", {}).get("metrics") or ():
        code_keys.append(f"problem.metrics.{name}")
    for k in range(len(keys.get("faults", ()))):
        code_keys += [f"faults.{k}.{key}" for key in _FAULT_CODE_KEYS]
    for dotted in data_keys:
        table, key = _holder(keys, dotted)
        if isinstance(file := table.get(key), str) and file:
            yield Reference(table, key, file=file)
    for dotted in code_keys:
        table, key = _holder(keys, dotted)
        value = table.get(key)
        if callable(value):
            yield Reference(table, key, name=getattr(value, "__name__", "callable"))
        elif isinstance(value, str) and ":" in value:
            place, name = split(value)
            if is_module(place):
                yield Reference(table, key, module=place, name=name)
            else:
                yield Reference(table, key, file=place, name=name)


def _holder(keys: dict[str, Any], dotted: str) -> tuple[dict[str, Any], str]:
    *tables, key = dotted.split(".", 2)  # a metric's name may have dots of its own
    holder: Any = keys
    for table in tables:
        holder = holder[int(table)] if isinstance(holder, list) else holder.get(table) or {}
    return holder, key


def write_bundle(scenario: BuiltScenario, folder: Path, keys: dict[str, Any] | None = None) -> None:
    """Write `scenario.toml` and `files/` into `folder`."""
    text = as_stored(scenario, keys or complete_keys(scenario), input_files(scenario))
    (folder / SCENARIO_FILE).write_text(text, encoding="utf-8")
    # The copies come last, as only the scenario shows that they are not the user's.
    for source, place in input_files(scenario).items():
        copy = folder / FILES_FOLDER / place
        copy.parent.mkdir(parents=True, exist_ok=True)
        if copy.resolve() != source:
            shutil.copyfile(source, copy)


def as_stored(
    scenario: BuiltScenario,
    keys: dict[str, Any],
    places: Mapping[Path, Path],
    files_folder: str = FILES_FOLDER,
) -> str:
    """The text of a scenario file that names the copies at `places` in `files_folder`."""
    keys = relocated(scenario, keys, places, files_folder)
    for one in _references(keys):
        if not (one.file or one.module):  # from a program: its name shows what to supply again
            one.table[one.key] = f"<callable {one.name}>"
    for table in "problem", "method":
        if options := getattr(getattr(scenario.spec, table), "options", None):
            keys[table]["options"] = storable(options)
    return as_toml(keys)


def as_toml(keys: dict[str, Any]) -> str:
    return f"# Written by phimesh {__version__}.\n{tomli_w.dumps(keys)}"


def relocated(
    scenario: BuiltScenario,
    keys: dict[str, Any],
    places: Mapping[Path, Path] | None = None,
    files_folder: str = FILES_FOLDER,
) -> dict[str, Any]:
    """The scenario's `keys`, changed in place to name the copies of its files."""
    copies = places or input_files(scenario)

    def moved(file: str) -> str:
        return f"{files_folder}/{copies[(scenario.raw.folder / file).resolve()].as_posix()}"

    keys["files"] = [moved(file) for file in scenario.spec.files]
    for one in _references(keys):
        if one.file:
            one.table[one.key] = moved(one.file) + (f":{one.name}" if one.name else "")
    return keys
