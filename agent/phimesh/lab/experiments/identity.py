"""Whether scenarios are the ones that an unfinished sweep began with."""

import hashlib
import json
import sys
from pathlib import Path
from typing import Any

from phimesh.engine.inputs.reach import code_digest
from phimesh.engine.scenario.bundle import input_files, modules_used, packages_used
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.experiments.first_release import released_keys


def name_of(value: object) -> str:
    """What stands in JSON for a callable, or for another value that JSON does not have."""
    return str(getattr(value, "__name__", value))


def as_json(content: Any) -> Any:
    return json.loads(json.dumps(content, default=name_of))


def from_a_program(value: object) -> list[object]:
    """The callables and objects among some keys, which no file could have given."""
    if isinstance(value, dict | list):
        items = [value[key] for key in sorted(value, key=str)] if isinstance(value, dict) else value
        return [found for item in items for found in from_a_program(item)]
    return [] if isinstance(value, str | int | float) else [value]


class Identity:
    """A hash of the keys that scenarios state, and of their files.

    Defaults and the keys' order are left out, so a release that adds a key changes no hash.
    [expect] is left out too: it judges results, and does not change them.
    """

    def __init__(self) -> None:
        self._stated = hashlib.sha256()
        self._released = hashlib.sha256()
        self._needs_later_release = False
        self._code = hashlib.sha256()
        self.packages: dict[str, str | None] = {}
        """The version of each other package whose code they name."""

    def add(self, scenario: BuiltScenario) -> None:
        stated = scenario.spec.model_dump(exclude_unset=True, exclude_none=True, warnings=False)
        stated.pop("expect", None)
        self._stated.update(json.dumps(as_json(stated), sort_keys=True).encode())
        self._code.update(code_digest(from_a_program(stated)).encode())
        self.packages.update(packages_used(scenario))
        for module in modules_used(scenario):  # it may be edited, and keep its version
            file = getattr(sys.modules.get(module), "__file__", None)
            if file and Path(file).is_file():
                self._code.update(Path(file).read_bytes())
        released = released_keys(stated, scenario)
        self._needs_later_release |= released is None
        self._released.update(json.dumps(released, default=name_of).encode())
        for path in input_files(scenario):
            content = path.read_bytes()
            self._stated.update(hashlib.sha256(content).digest())
            self._released.update(content)

    @property
    def hash(self) -> str:
        return self._stated.hexdigest()

    @property
    def code_hash(self) -> str:
        """Of the functions and objects that a program gave, and of other packages' modules."""
        return self._code.hexdigest()

    @property
    def released_hash(self) -> str | None:
        """The hash that release 0.1.0 gave these scenarios, if it could run them."""
        return None if self._needs_later_release else self._released.hexdigest()
