"""What a reader of a run's summary should be told in words."""

from typing import Any

from phimesh.advice.residuals import POOR_FIT_ADVICE
from phimesh.core.estimate import DOUBTS, SUSPICIONS
from phimesh.errors import listed

DRAINED_FRACTION = 0.5
# A flag on fewer of the estimates than this is not worth a note.
RARE_SHARE = 0.005


def doubts(summary: dict[str, Any]) -> list[str]:
    said = []
    for reason, words in SUSPICIONS.items():
        sensors = summary.get("suspicions", {}).items()
        if named := [f"{n} ({s['seconds']:g} s)" for n, s in sensors if s["reason"] == reason]:
            said.append(f"Suspect, and left out because {words}: {listed(named)}.")
    meanings = {"lost": "no sensor saw the target", **DOUBTS}
    for flag, share in summary.get("doubt", {}).items():
        if share >= RARE_SHARE:
            said.append(f"Doubt in {share:.0%} of the estimates ({flag}): {meanings.get(flag)}.")
    return said


def notes(summary: dict[str, Any]) -> list[str]:
    nodes, said = summary["nodes"], []
    total, lost = summary["total_phi"], (summary["messages"] or {}).get("lost")
    if summary["mixing"] == "plain" and total is not None and total < DRAINED_FRACTION * len(nodes):
        said.append(
            f"The network collapsed: Σφ fell from {len(nodes)} to {total:.2g}. With plain mixing, "
            f"each lost message{f' ({lost:,} here)' if lost else ''} takes its share of φ with it, "
            "so the step α/φ grows until the decisions bounce between the walls of Ω. "
            'mixing.kind = "robust" makes up for lost messages.'
        )
    for kind, words in (
        ("cost", "The cost failed, and was taken as 0,"),
        ("diverged", "The method diverged"),
    ):
        counts = {name: (node["failures"] or {}).get(kind) for name, node in nodes.items()}
        if failed := [f"{name} ({count:,} times)" for name, count in counts.items() if count]:
            said.append(f"{words} at these nodes: {listed(failed)}.")
    if warned := [name for name, node in nodes.items() if (node["failures"] or {}).get("limits")]:
        said.append(
            f"The shared limits seem impossible to meet, say these nodes: {listed(warned)}."
        )
    if skipped := summary["skipped_readings"]:
        reasons = ", ".join(f"{count:,} {why.replace('_', ' ')}" for why, count in skipped.items())
        said.append(f"Readings were skipped: {reasons}.")
    live = {name: n["readings"] for name, n in nodes.items() if n.get("readings") is not None}
    if silent := [name for name, outcomes in live.items() if not outcomes.get("accepted")]:
        said.append(f"No valid reading came from these sensors: {listed(silent)}.")
    if poor := [f"{name} ({n['poor_fit']:.2g})" for name, n in nodes.items() if n.get("poor_fit")]:
        said.append(f"These sensors typically miss the estimate: {listed(poor)}. {POOR_FIT_ADVICE}")
    said += doubts(summary)
    if diverged := summary.get("trials", {}).get("diverged"):
        said.append(f"{diverged} of the trials diverged. They are marked in trials.csv.")
    return said
