"""The report's figures of a plant."""

from collections.abc import Iterator

from phimesh.lab.results.figures import finish_over_time
from phimesh.lab.results.stored_run import StoredRun
from phimesh.lab.results.style import COLOURS, Plate, panels
from phimesh.plants.results.file import APPLIED_FILE, Stretches, read_stretches

MAX_POINTS = 400
MAX_SETTINGS = 12


def plates(run: StoredRun) -> Iterator[Plate]:
    path = run.folder / APPLIED_FILE
    if path.is_file() and len((applied := read_stretches(path, MAX_POINTS)).time):
        yield _total(run, applied)
        yield _settings(run, applied)


def _total(run: StoredRun, applied: Stretches) -> Plate:
    figure, axes = panels()
    axes[0].plot(applied.time, applied.total, color=COLOURS[0], linewidth=1, label=" measured")
    if (at_safe := run.summary["plant"]["total_at_safe"]) is not None:
        axes[0].axhline(at_safe, color="grey", linestyle=":", label=" at safe, in round 0")
    axes[0].set_ylabel("total cost")
    finish_over_time(run, figure, axes)
    caption = (
        "The sum of the costs that the nodes measured, probing and noise included. It has a gap "
        "while any node measures nothing."
    )
    return Plate("total", "Measured total", caption, figure)


def _settings(run: StoredRun, applied: Stretches) -> Plate:
    count = applied.mean.shape[1]
    shown = min(count, MAX_SETTINGS)
    figure, axes = panels(shown, height=max(3.6, 1.1 * shown + 0.6))
    for k, one in enumerate(axes):
        band = applied.time, applied.lowest[:, k], applied.highest[:, k]
        one.fill_between(*band, color=COLOURS[0], alpha=0.25, linewidth=0, label=" probes")
        one.plot(applied.time, applied.mean[:, k], color=COLOURS[0], linewidth=1, label=" mean")
        one.set_ylabel(f"x{k + 1}")
    finish_over_time(run, figure, axes)
    caption = "What the actuators were given. A node that is down has safe."
    if shown < count:
        caption += f" The first {shown} of {count} settings are shown."
    return Plate("applied", "Applied settings", caption, figure)
