"""What the terminal and the report say of a run on a plant."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from phimesh.engine.errors import named
from phimesh.lab.results.seam import Chapter, Summary
from phimesh.plants.results.file import APPLIED_FILE, SIGN

if TYPE_CHECKING:
    from phimesh.lab.results.stored_run import StoredRun
    from phimesh.lab.results.style import Plate

_REPLACED = "decisions", "consensus"


class PlantChapter(Chapter):
    signs = {APPLIED_FILE: SIGN}  # noqa: RUF012
    node_columns = {"cost": "measured cost"}  # noqa: RUF012

    def headlines(self, summary: Summary) -> dict[str, object]:
        if "plant" not in summary:
            return {}
        return {"Measured total at safe, in round 0": summary["plant"]["total_at_safe"]}

    def notes(self, summary: Summary) -> list[str]:
        return [*_totals(summary), *_diagnosis(summary)] if "plant" in summary else []

    def plates(self, run: "StoredRun", usual: Iterable["Plate"]) -> Iterator["Plate"]:
        if "plant" not in run.summary:
            yield from usual
            return
        from phimesh.plants.results.figures import plates

        yield from plates(run)
        yield from (plate for plate in usual if plate.name not in _REPLACED)


def _totals(summary: Summary) -> Iterator[str]:
    plant = summary["plant"]
    if summary["objective"] is None:
        return
    words = (
        f"The measured total was {summary['objective']:.6g} over the last tenth, probing included."
    )
    if plant["left_out"]:
        words += f" It lacks {named(plant['left_out'])}, which measured nothing then."
    elif plant["total_at_safe"] is not None:
        words += f" In round 0, at safe, it was {plant['total_at_safe']:.6g}."
    yield words


def _diagnosis(summary: Summary) -> Iterator[str]:
    plant = summary["plant"]
    reasons = summary["diagnosis"]
    if "no_readings" in reasons:
        yield (
            f"Not solved (no_readings): {named(plant['blind'])} had no readings at the end, and "
            "had stopped probing. Check the sensors, problem.live and problem.cost."
        )
    if "few_readings" in reasons:
        yield (
            f"Not solved (few_readings): {named(plant['seldom_read'])} had a reading in few of "
            "the rounds. Lower rate_hz until each round has one after problem.actuators.settle."
        )
    if "split" in reasons:
        yield (
            "Not solved (split): at the end, some nodes' costs did not reach all the others, so "
            "settings served only a part of the plant. Check the links, or add some to [network]."
        )
    if "no_effect" in reasons:
        yield (
            "Not solved (no_effect): the settings make no measurable difference to the costs. "
            "Check that the actuators move, and that the sensors see it within a round."
        )
