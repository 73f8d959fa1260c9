"""What a search found: in words, in tables and as a page."""

import shlex
from collections import Counter
from pathlib import Path

from phimesh.engine.scenario.bundle import SCENARIO_FILE
from phimesh.engine.version import __version__
from phimesh.lab.experiments.chaos.attempt import Schedule
from phimesh.lab.experiments.chaos.dice import Keys
from phimesh.lab.experiments.chaos.search import ENGINE, ChaosSearch
from phimesh.lab.results.folder import FORMAT, write_csv, write_json

MAX_REPORTED = 200
NO_FAULT = "none: the scenario fails with no drawn fault"


def fault_in_words(fault: Keys) -> str:
    keys = [
        f"{k}={v}".replace("'", "") for k, v in fault.items() if k not in ("kind", "start", "stop")
    ]
    span = f"round {fault['start']:,}" + (f" to {fault['stop']:,}" if "stop" in fault else "")
    return f"{' '.join([fault['kind'], *keys])}, from {span}"


def replay_command(folder: Path, schedule: Schedule) -> str:
    file = folder / str(schedule.seed) / SCENARIO_FILE
    return f"phimesh sim {shlex.quote(str(file))} --engine {ENGINE}"


def cost_failures(search: ChaosSearch) -> list[str]:
    errors = [one.cost_error for one in search.schedules if one.cost_error]
    if not errors:
        return []
    return [
        f"The cost failed, and was taken as 0, in {len(errors)} schedules. The first: {errors[0]}"
    ]


def write_findings(search: ChaosSearch, folder: Path) -> Path:
    """Write the tables and the report, and give the report's path."""
    _write_schedules(search.schedules, folder)
    _write_summary(search, folder)
    return _write_report(search, folder)


def _write_schedules(schedules: list[Schedule], folder: Path) -> None:
    figures = list(dict.fromkeys(name for one in schedules for name in one.figures))
    rows = (
        [
            one.seed,
            " ".join(one.failures),
            " ".join(fault["kind"] for fault in one.faults),
            *map(one.figures.get, figures),
        ]
        for one in schedules
    )
    write_csv(folder / "schedules.csv", ["seed", "failed", "faults", *figures], rows)


def _write_summary(search: ChaosSearch, folder: Path) -> None:
    schedules = search.schedules
    failures = search.failures
    summary = {
        "format": FORMAT,
        "version": __version__,
        "name": search.scenario.spec.name,
        "schedules": len(schedules),
        "passed": len(schedules) - len(failures),
        "kinds": search.counts(),
        "failures": [
            {"seed": one.seed, "found": one.failures, "faults": one.shrunk} for one in failures
        ],
    }
    write_json(folder / "summary.json", summary)


def _write_report(search: ChaosSearch, folder: Path) -> Path:
    from phimesh.lab.results.page import Page

    failures = search.failures
    to_blame = Counter(fault["kind"] for one in failures for fault in one.shrunk)
    tables: dict[str, list[dict[str, object]]] = {
        "Failures": [
            {
                "seed": str(one.seed),
                "found": "; ".join(f"{key}: {text}" for key, text in one.failures.items()),
                "the fewest and mildest faults": "; ".join(map(fault_in_words, one.shrunk))
                or NO_FAULT,
                "replay": replay_command(folder, one),
            }
            for one in failures[:MAX_REPORTED]
        ],
        "Faults": [
            {"kind": kind, "drawn": count, "in shrunk failures": to_blame[kind]}
            for kind, count in search.counts().items()
        ],
    }
    total = len(search.schedules)
    headlines = {"schedules": total, "passed": total - len(failures), "failed": len(failures)}
    name = search.scenario.spec.name
    subtitle = f"{len(search.scenario.nodes)} nodes · seeds {search.seeds[0]} to {search.seeds[-1]}"
    page = Page(f"Chaos in {name}", subtitle, (), headlines, cost_failures(search), {}, tables)
    return page.write(folder, figure_files=False)
