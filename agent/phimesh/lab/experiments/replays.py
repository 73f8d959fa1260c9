"""A sweep's folder holds every case as a scenario, with the files of all of them."""

from collections.abc import Sequence
from pathlib import Path

from phimesh.engine.scenario.bundle import FILES_FOLDER, as_stored, input_files
from phimesh.engine.scenario.model import BuiltScenario, RawScenario
from phimesh.lab.results.ownership import CASES_FOLDER


def case_files(count: int) -> list[str]:
    return [f"{CASES_FOLDER}/{k + 1}.toml" for k in range(count)]


def with_files(raw: RawScenario, needed: Sequence[Path]) -> BuiltScenario:
    """The scenario, such that a copy of it brings all these files along."""
    scenario = raw.build()
    if set(needed) <= input_files(scenario).keys():
        return scenario
    return raw.having({"files": list(needed)}).build()


def write_cases(folder: Path, raws: Sequence[RawScenario], bundled: BuiltScenario) -> None:
    """Only the stated keys are written, so that another seed draws what that trial drew."""
    places = input_files(bundled)
    (folder / CASES_FOLDER).mkdir(exist_ok=True)
    for name, raw in zip(case_files(len(raws)), raws, strict=True):
        scenario = raw.build()
        keys = scenario.spec.model_dump(exclude_unset=True, exclude_none=True, warnings=False)
        text = as_stored(scenario, keys, places, f"../{FILES_FOLDER}")
        (folder / name).write_text(text, encoding="utf-8")
