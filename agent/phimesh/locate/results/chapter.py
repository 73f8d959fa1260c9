"""What a report and the terminal say of a run's sensors and estimates."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from phimesh.deploy.estimate import SUSPICIONS
from phimesh.engine.errors import listed
from phimesh.lab.results.seam import Chapter, Summary, Tables
from phimesh.locate.advice.residuals import POOR_FIT_ADVICE
from phimesh.locate.estimate import DOUBTS
from phimesh.locate.results.sensing import ESTIMATES_FILE

if TYPE_CHECKING:
    from phimesh.lab.results.stored_run import StoredRun
    from phimesh.lab.results.style import Plate

# A flag on fewer of the estimates than this is not worth a note.
RARE_SHARE = 0.005
_SENSOR_COLUMNS = {
    "rate": "readings a second",
    "age": "age (s)",
    "residual": "residual",
    "noise": "noise",
    "offset": "offset",
    "shift": "from the file (m)",
}


class SensorChapter(Chapter):
    signs: ClassVar[Mapping[str, bytes]] = {ESTIMATES_FILE: rb"\A\W*time\W+node\W+tag\W+(x1|lost)"}
    node_columns: ClassVar[Mapping[str, str]] = {"offset": "learnt offset", "noise": "learnt noise"}

    def headlines(self, summary: Summary) -> dict[str, object]:
        return {"share that misleads": summary.get("misled")}

    def notes(self, summary: Summary) -> list[str]:
        return [*_poor_fits(summary), *_suspicions(summary), *_doubts(summary)]

    def tables(self, summary: Summary) -> Tables:
        sensors = summary.get("sensors", {})
        return {"Sensors, at the end": [_sensor_row(name, one) for name, one in sensors.items()]}

    def unit(self, run: "StoredRun") -> str | None:
        from phimesh.locate.results.figures import in_metres

        return "m" if in_metres(run) else None

    def plates(self, run: "StoredRun", usual: Iterable["Plate"]) -> Iterator["Plate"]:
        from phimesh.locate.results import figures

        if run.layout["sensors"]:
            yield figures.position_map(run)
        yield from figures.estimates(run)
        yield from usual
        if any(node["residuals"] for node in run.summary["nodes"].values()):
            yield figures.residuals(run)


def _poor_fits(summary: Summary) -> Iterator[str]:
    nodes = summary["nodes"].items()
    if poor := [f"{name} ({n['poor_fit']:.2g})" for name, n in nodes if n.get("poor_fit")]:
        yield f"These sensors typically miss the estimate: {listed(poor)}. {POOR_FIT_ADVICE}"


def _suspicions(summary: Summary) -> Iterator[str]:
    for name, one in summary.get("suspicions", {}).items():
        words = one.get("detail") or SUSPICIONS.get(one["reason"])
        yield f"Sensor {name} was suspect for {one['seconds']:g} s: {words}."


def _doubts(summary: Summary) -> Iterator[str]:
    meanings = {"lost": "no sensor saw the target", **DOUBTS}
    for flag, share in summary.get("doubt", {}).items():
        if share >= RARE_SHARE:
            yield f"Doubt in {share:.0%} of the estimates ({flag}): {meanings.get(flag)}."


def _sensor_row(name: str, sensor: Mapping[str, Any]) -> dict[str, object]:
    place = ", ".join(f"{one:z.2f}" for one in sensor.get("position") or ())
    return {
        "sensor": name,
        **{heading: sensor.get(key) for key, heading in _SENSOR_COLUMNS.items()},
        "learnt position": place or None,
        "suspect": sensor.get("suspect"),
    }
