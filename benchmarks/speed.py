"""Each figure as the median of runs that take turns with the peers', and with another commit's.

Run it with `make bench`. It needs Mosquitto, and the peers' rows need Open MPI.
"""

import argparse
import compileall
import os
import shutil
import sys
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks import environments, tables
from benchmarks.measures import Subject
from benchmarks.rows import Row, all_rows, indoor_recording
from phimesh.deploy.launch.private_broker import PrivateBroker


def measure(rows: Sequence[Row], subjects: Mapping[str, Subject], repeats: int) -> tables.Samples:
    """The first subject is this tree."""
    samples: tables.Samples = defaultdict(list)
    for repeat in range(repeats):
        for row in rows if repeat == 0 else [row for row in rows if not row.once]:
            for name in list(subjects)[: 1 if row.peer else None]:
                samples[row.name, name].append(value := row.measure(subjects[name]))
                whose = "" if row.peer else f", {name}"
                print(f"{row.name}{whose}: {tables.figure(value)} {row.unit}", file=sys.stderr)
    return samples


def chosen_rows(only: str | None, memory_rounds: int) -> list[Row]:
    """A row that cannot be measured is an error if it was asked for, and is left out otherwise."""
    rows = {row.name: row for row in all_rows(memory_rounds)}
    names = list(rows) if only is None else [name.strip() for name in only.split(",")]
    if unknown := [name for name in names if name not in rows]:
        sys.exit(f"--only: there is no row {unknown[0]!r}. Choose from {', '.join(rows)}.")
    obstacles: dict[str, str] = {}
    if not shutil.which("mpiexec"):
        fix = "it needs Open MPI; on Debian, install openmpi-bin and libopenmpi-dev"
        obstacles |= dict.fromkeys(("disropt", "disropt-box", "tvopt", "tvopt-complete"), fix)
    if indoor_recording() is None:
        obstacles["replay"] = "set PHIMESH_RECORDINGS to the folder of uwb-indoor.toml"
    if not memory_rounds:
        obstacles["agent"] = "--memory-rounds is 0"
    for name in filter(obstacles.__contains__, names):
        if only is not None:
            sys.exit(f"The row {name} cannot be measured: {obstacles[name]}.")
        print(f"The row {name} is left out: {obstacles[name]}.", file=sys.stderr)
    return [row for name, row in rows.items() if name in names and name not in obstacles]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = ", ".join(row.name for row in all_rows(0))
    parser.add_argument("--against", metavar="COMMIT", help="a commit, tag or branch")
    parser.add_argument("--only", metavar="ROW,ROW", help=f"some of: {names}")
    parser.add_argument("--repeats", type=int, default=3, metavar="N")
    parser.add_argument(
        "--memory-rounds", type=int, default=100_000, metavar="N", help="0 skips that run"
    )
    arguments = parser.parse_args()
    if arguments.repeats < 1 or arguments.memory_rounds < 0:
        parser.error("--repeats must be at least 1, and --memory-rounds at least 0")
    if not shutil.which("mosquitto"):
        sys.exit("mosquitto is not on PATH. On Debian, install it and add /usr/sbin to PATH.")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the peers too
    os.environ.pop("PYTHONPATH", None)  # or the other commit might import this tree

    rows = chosen_rows(arguments.only, arguments.memory_rounds)
    compileall.compile_dir(environments.ROOT / "agent", quiet=1)  # as pip does for the other commit
    pythons = {tables.OURS: Path(sys.executable)}
    if arguments.against:
        pythons[arguments.against] = environments.of_commit(arguments.against)
    with PrivateBroker() as broker:
        subjects = {name: Subject(python, broker) for name, python in pythons.items()}
        samples = measure(rows, subjects, arguments.repeats)
    print(
        tables.figures(rows, samples, arguments.against), tables.ratios(rows, samples), sep="\n\n"
    )


if __name__ == "__main__":
    main()
