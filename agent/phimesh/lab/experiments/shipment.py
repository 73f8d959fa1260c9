"""Scenarios packed with their files, and the process that runs jobs on them on another machine."""

import hashlib
import os
import pickle
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from phimesh.engine.errors import InputError, RunError, describe
from phimesh.engine.inputs.packages import Package
from phimesh.engine.inputs.source import plain
from phimesh.engine.inputs.text import MEBIBYTE
from phimesh.engine.scenario.bundle import FILES_FOLDER, input_files, packages_used, relocated
from phimesh.engine.scenario.model import RawScenario
from phimesh.lab.experiments.identity import from_a_program
from phimesh.lab.experiments.pool import Job

SHIPMENT = "shipment"
JOBS = "jobs"
RESULTS = "results"
MAX_SHIPPED_BYTES = 256 * MEBIBYTE


@dataclass(frozen=True)
class _Parcel:
    keys: dict[str, Any]
    origin: str
    files: dict[str, bytes]
    packages: list[Package]

    def unpack(self, folder: Path) -> RawScenario:
        for place, content in self.files.items():
            path = folder / FILES_FOLDER / place
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        raw = RawScenario(self.keys, folder, self.origin)
        if self.packages and (here := packages_used(raw.build())) != self.packages:
            raise RunError(
                f"a worker has {_in_words(here)}, where you have {_in_words(self.packages)}, and "
                "might give other results. Install the same version on every worker."
            )
        return raw


def _in_words(packages: Sequence[Package]) -> str:
    return ", ".join(f"{name} {version or '(not installed by pip)'}" for name, version in packages)


def _source_digest() -> str:
    """Two installations with the same digest give the same results."""
    package = Path(__file__).parents[2]
    paths = sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py"))
    return hashlib.sha256(
        "".join((package / path).read_text(encoding="utf-8") for path in paths).encode()
    ).hexdigest()


def pack(raws: Sequence[RawScenario]) -> bytes:
    contents: dict[Path, bytes] = {}  # one object for each file, which is then sent once
    parcels = []
    for raw in raws:
        scenario = raw.build()
        places = input_files(scenario)
        if sum(path.stat().st_size for path in {*places, *contents}) > MAX_SHIPPED_BYTES:
            raise InputError(
                f"{raw.origin}: --scheduler sends at most {MAX_SHIPPED_BYTES // MEBIBYTE} MiB of "
                "files. Shorten the recordings, or run without it."
            )
        contents |= {path: path.read_bytes() for path in places.keys() - contents.keys()}
        files = {place.as_posix(): contents[path] for path, place in places.items()}
        keys = relocated(scenario, plain(raw.keys))
        parcels.append(_Parcel(keys, raw.origin, files, packages_used(scenario)))
    return _source_digest().encode() + b"\n" + _dumps(parcels)


def _dumps(parcels: Sequence[_Parcel]) -> bytes:
    """A program's own callables are sent whole, as the workers cannot import them."""
    cloudpickle: Any = import_module("cloudpickle")
    values = from_a_program([parcel.keys for parcel in parcels])
    names = {getattr(value, "__module__", "") for value in values if callable(value)}
    modules = [sys.modules[name] for name in names & sys.modules.keys()]
    own = [m for m in modules if "site-packages" not in (getattr(m, "__file__", None) or "")]
    own = [m for m in own if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(parcels))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"the scenario cannot be sent to the cluster: {error}. Put its code in a file, and "
            'name it as "file.py:function".'
        ) from error
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _run_jobs(folder: Path) -> list[Any]:
    digest, _, packed = (folder / SHIPMENT).read_bytes().partition(b"\n")
    if digest.decode() != _source_digest():
        raise RunError(
            "a worker has another version of phimesh, and might give other results. "
            "Install the same one on every worker."
        )
    parcels: list[_Parcel] = pickle.loads(packed)
    jobs: list[Job] = pickle.loads((folder / JOBS).read_bytes())
    # One folder for each set of files, so that a module beside the user's code is found again.
    homes: dict[tuple[tuple[str, bytes], ...], Path] = {}
    results = []
    for job in jobs:
        parcel = parcels[job.case]
        home = homes.setdefault(tuple(parcel.files.items()), folder / str(len(homes)))
        results.append(job.run(parcel.unpack(home), lambda: True))
    return results


def _die_with_worker() -> None:
    os.read(0, 1)  # the worker never writes, so this returns when it is gone
    os._exit(1)


def main(folder: Path) -> None:
    threading.Thread(target=_die_with_worker, daemon=True).start()
    outcome: object
    try:
        outcome = _run_jobs(folder)
    except InputError as error:
        outcome = InputError(f"on a worker: {error}")
    except RunError as error:
        outcome = RunError(str(error))
    except Exception as error:
        outcome = RunError(f"a job failed on a worker with {describe(error)}.")
    (folder / RESULTS).write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
