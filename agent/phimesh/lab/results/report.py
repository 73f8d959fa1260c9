"""The report of one run, and the comparison of several."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from phimesh.lab.results import figures
from phimesh.lab.results.notes import notes, solution_in_words
from phimesh.lab.results.page import Page
from phimesh.lab.results.recovery import recovery_in_words
from phimesh.lab.results.seam import Tables, chapters_of
from phimesh.lab.results.spans import fault_in_words
from phimesh.lab.results.stored import load_run
from phimesh.lab.results.stored_run import StoredRun
from phimesh.lab.results.style import Plate, legend, line, log_scale, panels, shortened, styled
from phimesh.lab.results.verdicts import Verdicts, in_words

_DRIVERS = {"sim": "simulated", "run": "over MQTT", "monitor": "watched over MQTT"}
_NODE_COLUMNS = {
    "rounds": "rounds up",
    "average_regret": "average regret",
    "rmse": "RMSE",
    "phi": "last φ",
    "queries": "cost queries",
    "joined": "joined in round",
}
_COMPARED = {
    "worst_average_regret": ("Regret", "worst node's average regret R(t)/t"),
    "worst_error": ("Error", "worst node's distance from the target"),
    "consensus_error": ("Consensus", "farthest node's distance from the mean"),
    "total_phi": ("Total φ", "Σφ"),
}


def _headlines(summary: dict[str, Any]) -> dict[str, object]:
    added: dict[str, object] = {}
    for chapter in chapters_of(summary):
        added |= chapter.headlines(summary)
    return {
        "rounds": summary["rounds"],
        "values a node": summary.get("values") or None,
        "worst average regret": summary["worst_average_regret"],
        "worst RMSE": summary["worst_rmse"],
        **added,
        "final error": summary.get("final_error"),
        "objective": summary.get("objective"),
        "average violation": summary.get("average_violation"),
        "final violation": summary.get("final_violation"),
        "last consensus error": summary["consensus_error"],
        "last Σφ": summary["total_phi"],
        "path variation": summary["path_variation"],
        "rounds a second": summary["rounds_per_second"],
        **summary.get("metrics", {}),
    }


def verdict_rows(verdicts: Verdicts) -> list[dict[str, object]]:
    return [
        {
            "verdict": "pass" if verdict["passed"] else "FAIL",
            "expectation": key,
            "found": in_words(key, verdict),
        }
        for key, verdict in verdicts.items()
    ]


def _outcome(summary: dict[str, Any]) -> dict[str, list[dict[str, object]]]:
    faults = [
        {
            "fault": fault_in_words(fault),
            "from round": fault["start"],
            "to round": "the end" if fault["stop"] is None else fault["stop"],
            "time to recover": recovery_in_words(fault, summary),
        }
        for fault in summary["faults"]
    ]
    return {"Expectations": verdict_rows(summary.get("expect", {})), "Faults": faults}


def _tables(summary: dict[str, Any]) -> Tables:
    trials = summary.get("trials", {}).get("figures", {})
    tables: Tables = {
        "All trials, with 95% confidence intervals": [
            {"figure": key.replace("_", " "), **interval} for key, interval in trials.items()
        ],
        "Messages": _message_rows(summary["messages"]),
    }
    columns = dict(_NODE_COLUMNS)
    for chapter in chapters_of(summary):
        tables |= chapter.tables(summary)
        columns.update(chapter.node_columns)
    nodes = summary["nodes"]
    used = {key: text for key, text in columns.items() if any(n.get(key) for n in nodes.values())}
    tables["Nodes"] = [
        {"node": name, **{text: node.get(key) for key, text in used.items()}}
        for name, node in nodes.items()
    ]
    return tables


def _message_rows(counts: dict[str, Any] | None) -> list[dict[str, object]]:
    if not counts:
        return []
    outcomes = {
        "sent (broadcasts)": counts["sent"],
        "accepted (per link)": counts["accepted"],
        "lost (per link)": counts["lost"],
        "bytes sent": counts.get("bytes"),
        "refused": sum(counts["refused"].values()),
        **{f"refused as {reason}": count for reason, count in counts["refused"].items()},
    }
    return [{"outcome": key, "count": n} for key, n in outcomes.items() if n is not None]


def _driven(summary: dict[str, Any]) -> str:
    if summary.get("engine") == "agents":
        return "real agents in virtual time"
    return str(_DRIVERS.get(summary["driver"], summary["driver"]))


def run_page(run: StoredRun) -> Page:
    summary = run.summary
    subtitle = (
        f"{len(summary['nodes'])} nodes, {_driven(summary)} · "
        f"{summary['method']} · {summary['mixing']} mixing"
    )
    if "trials" in summary:
        subtitle += f" · the figures show the first of {summary['trials']['count']} trials"
    remarks = notes(summary)
    if solution := summary.get("solution"):
        remarks.append(f"The solution is {solution_in_words(solution)}.")
    plates = figures.plates(run)
    return Page(
        summary["name"],
        subtitle,
        plates,
        _headlines(summary),
        remarks,
        _tables(summary),
        _outcome(summary),
    )


def _labels(runs: Sequence[StoredRun]) -> list[str]:
    names = [run.folder.resolve().name for run in runs]
    return names if len(set(names)) == len(names) else [str(run.folder) for run in runs]


def _compared(runs: Sequence[StoredRun]) -> Iterator[Plate]:
    for column, (title, label) in _COMPARED.items():
        figure, (axes,) = panels()
        for k, (name, run) in enumerate(zip(shortened(_labels(runs)), runs, strict=True)):
            if np.isfinite(run.series[column]).any():
                line(axes, k, run.series["time"], run.series[column], name, linewidth=0.9)
        if axes.get_lines():
            axes.set(xlabel="time (s)", ylabel=label)
            if column != "total_phi":
                log_scale(axes)
            legend(figure, [axes])
            yield Plate(column.replace("_", "-"), title, "", figure)
    yield from _by_values(runs)


def _by_values(runs: Sequence[StoredRun]) -> Iterator[Plate]:
    figure, (axes,) = panels()
    for k, (name, run) in enumerate(zip(shortened(_labels(runs)), runs, strict=True)):
        is_counted = run.summary.get("values") and "values" not in run.summary["metrics"]
        if is_counted and "values" in run.series and np.isfinite(run.series["worst_error"]).any():
            line(axes, k, run.series["values"], run.series["worst_error"], name, linewidth=0.9)
    if axes.get_lines():
        axes.set(xlabel="values of its cost that a node has asked for")
        axes.set_ylabel(_COMPARED["worst_error"][1])
        log_scale(axes)
        legend(figure, [axes])
        yield Plate("worst-error-by-values", "Error against values", "", figure)


def comparison_page(runs: Sequence[StoredRun]) -> Page:
    labelled = list(zip(_labels(runs), (run.summary for run in runs), strict=True))
    table = [
        {"run": name, "method": s["method"], "mixing": s["mixing"], **_headlines(s)}
        for name, s in labelled
    ]
    columns = dict.fromkeys(column for row in table for column in row)  # runs may differ in them
    table = [columns | row for row in table]
    remarks = [f"{name}: {note}" for name, summary in labelled for note in notes(summary)]
    return Page("Comparison", f"{len(runs)} runs", _compared(runs), {}, remarks, {"Runs": table})


def draw_ahead(folder: Path) -> list[Plate]:
    """The slow part of a report, which does not wait on the other trials."""
    with styled():
        plates = list(figures.plates(load_run(folder)))
    for plate in plates:
        _ = plate.png  # rendered now, and kept
    return plates


def write_report(folder: Path, figure_files: bool = False, drawn: Sequence[Plate] = ()) -> Path:
    page = run_page(load_run(folder))
    page.plates = drawn or page.plates
    return page.write(folder, figure_files)
