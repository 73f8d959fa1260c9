"""The folder of a long job. Each result is written down at once, so that the job can resume."""

import json
import logging
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from phimesh.engine.errors import InputError, listed
from phimesh.engine.scenario.bundle import write_bundle
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.engine.version import __version__
from phimesh.lab.experiments.identity import Identity, as_json
from phimesh.lab.results.claims import claim_for, refuse_inputs, refuse_others_files
from phimesh.lab.results.folder import FORMAT, write_json
from phimesh.lab.results.ownership import results_in

log = logging.getLogger("phimesh")
# The options that a plan of an earlier release does not have, and what they then were.
_IMPLIED = {"engine": "rounds"}


class Journal:
    """`job` names the plan's file. It may resume only with the same `options` and scenarios."""

    def __init__(
        self, folder: Path, job: str, options: Mapping[str, Any], identity: Identity
    ) -> None:
        self._folder = folder
        self._plan = folder / f"{job}.json"
        self._entries = folder / ("journal.jsonl" if job == "sweep" else f"{job}.jsonl")
        self._options: dict[str, Any] = as_json(options)
        self._identity = identity

    @property
    def begun(self) -> bool:
        return self._plan.exists()

    @property
    def how_to_go_on(self) -> str:
        return f"To go on, give the same command with --out {self._folder}."

    def open(
        self,
        scenario: BuiltScenario,
        files: Collection[str],
        force: bool,
        inputs: Iterable[Path] = (),
        write_more: Callable[[], None] = lambda: None,
    ) -> list[Any]:
        """The entries so far. If there is no plan, or with `force`, begin anew and take `files`.

        `write_more` is then called before the plan is written, which is the last step.
        """
        if self.begun and not force:
            refuse_others_files(self._folder, files, results_in(self._folder))
            return self.resume()
        refuse_inputs(results_in(self._folder), inputs)
        claim_for(scenario, self._folder, (self._plan.name, self._entries.name, *files), force)
        self._entries.touch()  # which shows that the scenario beside it is a copy
        write_bundle(scenario, self._folder)
        write_more()
        self.begin()
        return []

    def begin(self, kept: Iterable[Mapping[str, Any]] = ()) -> None:
        self._entries.write_bytes(b"")
        for entry in kept:
            self.add(entry)
        plan: dict[str, Any] = {"format": FORMAT, "version": __version__, **self._options}
        identity = self._identity
        plan |= {"scenario": identity.hash, "code": identity.code_hash}
        write_json(self._plan, plan | {"packages": identity.packages})

    def resume(self) -> list[Any]:
        try:
            stored = _IMPLIED | json.loads(self._plan.read_bytes())
            entries = self.entries()
        except (OSError, ValueError, TypeError, RecursionError) as error:
            raise self.refusal(f"its files cannot be read ({error})") from error
        for key, value in self._options.items():
            if stored.get(key) != value:
                what = "[expect]" if key == "expect" else f"--{key}"
                raise self.refusal(f"{what} has changed since it began")
        began_with = stored.get("scenario")
        identity = self._identity
        if began_with is None or began_with not in (identity.hash, identity.released_hash):
            raise self.refusal("the scenario has changed since it began")
        if stored.get("packages", identity.packages) != identity.packages:
            raise self.refusal(f"it began with other versions of {listed(identity.packages)}")
        if stored.get("code", identity.code_hash) != identity.code_hash:
            raise self.refusal("a function, or a value that it uses, has changed since it began")
        version = stored.get("version", "0.2.0" if began_with == identity.hash else "0.1.0")
        if version != __version__:
            log.info("%s: phimesh %s began this, and its trials are kept.", self._folder, version)
        return entries

    def entries(self) -> list[Any]:
        entries = []
        for line in self._entries.read_bytes().splitlines():
            try:
                entries.append(json.loads(line))
            except (ValueError, RecursionError):
                continue  # cut short by a crash, so that work is done again
        return entries

    def add(self, entry: Mapping[str, Any]) -> None:
        with self._entries.open("a", encoding="utf-8") as file:
            file.write("\n" + json.dumps(entry))  # a fresh line, even after a torn one

    def refusal(self, reason: str) -> InputError:
        return InputError(
            f"{self._folder}: cannot be resumed, as {reason}. "
            "Choose another --out, or add --force to start anew."
        )
