"""What `make bench` measures, and the targets that it holds the figures to."""

import os
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks import environments, floor, measures
from benchmarks.measures import Subject, sets

# Six ranks on this machine alone, which yield when they wait: the best setting for few cores.
MPIEXEC = (
    "mpiexec --allow-run-as-root -n 6 -H localhost:6 --oversubscribe --bind-to none "
    "--mca mpi_yield_when_idle 1 --mca btl self,vader --mca oob_tcp_if_include lo"
)
ROBUST_WITH_CRASH = {
    "mixing.kind": "robust",
    "faults.0.burst": 5,
    "faults.1": '{kind="crash",nodes=[2],start=1000,stop=1500}',
}
LARGE = {"network.nodes": 5000, "network.topology": "exponential", "rounds": 300}
# No batch takes this kind of fault, so the nodes run one by one, though it does nothing.
NODE_BY_NODE = {"faults": '[{kind="garbage",probability=0,start=4999}]'}


@dataclass(frozen=True)
class Row:
    name: str
    work: str
    unit: str
    measure: Callable[[Subject], float]
    peer: bool = False
    """Whether it measures another program, and so is the same for every commit."""
    once: bool = False
    """Whether one run is enough, as for a size."""
    limit: float | None = None

    def gain_over(self, ours: float, theirs: float) -> float | None:
        """Above 1 where `ours` is better."""
        more, less = (ours, theirs) if self.unit.endswith("/s") else (theirs, ours)
        return more / less if less else None


def indoor_recording() -> Path | None:
    file = Path(os.environ.get("PHIMESH_RECORDINGS", "")) / "uwb-indoor.toml"
    return file if file.is_file() else None


def _replay(subject: Subject) -> float:
    return subject.finish("sim", str(indoor_recording()), "--set=method.name=information").seconds


def _trials(subject: Subject) -> float:
    seconds = subject.finish("sim", "sparse", "--trials=100", "--set=rounds=1000").seconds
    return 100 * 1000 * 40 / seconds


def _peer(script: str, *arguments: object, launcher: str = "") -> list[float]:
    command = *launcher.split(), environments.of_peers(), environments.PEERS / script, *arguments
    return [float(word) for word in subprocess.check_output(list(map(str, command))).split()]


def _disropt(rounds: int, constraint: str, _: Subject) -> float:
    return _peer("disropt_rounds.py", rounds, constraint, launcher=MPIEXEC)[0]


class _Tvopt:
    """One run of its script gives two figures, so the second row takes the first one's run."""

    def __init__(self) -> None:
        self._complete: list[float] = []

    def ring(self, _: Subject) -> float:
        complete, ring = _peer("tvopt_updates.py")
        self._complete = [complete]
        return ring

    def complete(self, _: Subject) -> float:
        return self._complete.pop() if self._complete else _peer("tvopt_updates.py")[0]


def all_rows(memory_rounds: int) -> list[Row]:
    tvopt = _Tvopt()
    return [
        Row("loss", "80 trials under loss", "s", partial(measures.sweep_seconds, keys={})),
        Row(
            "crash",
            "80 trials under bursts and a crash, with robust mixing",
            "s",
            partial(measures.sweep_seconds, keys=ROBUST_WITH_CRASH),
        ),
        Row("replay", "The tracker on the indoor recording", "s", _replay),
        Row(
            "lockstep",
            "Six processes in lockstep",
            "rounds/s",
            partial(measures.lockstep, keys={"rounds": 4000}),
        ),
        Row(
            "floor",
            "Bare sockets through the broker",
            "rounds/s",
            lambda subject: floor.rounds_per_second(subject.broker.port),
            peer=True,
        ),
        Row(
            "disropt",
            "DISROPT, no constraint",
            "rounds/s",
            partial(_disropt, 1000, "none"),
            peer=True,
        ),
        Row(
            "disropt-box",
            "DISROPT with a box",
            "rounds/s",
            partial(_disropt, 400, "box"),
            peer=True,
        ),
        Row("trials", "100 trials of `sparse`", "updates/s", _trials),
        Row("tvopt", "tvopt on a ring", "updates/s", tvopt.ring, peer=True),
        Row("tvopt-complete", "tvopt on a complete graph", "updates/s", tvopt.complete, peer=True),
        Row("batched", "Six nodes, batched", "updates/s", partial(measures.simulated, keys={})),
        Row(
            "nodes",
            "Six nodes, node by node",
            "updates/s",
            partial(measures.simulated, keys=NODE_BY_NODE),
        ),
        Row("50", "50 agents", "updates/s", partial(measures.updates_at_scale, nodes=50)),
        Row("500", "500 agents", "updates/s", partial(measures.updates_at_scale, nodes=500)),
        Row(
            "ticks",
            "`testbed` at 100 Hz, the worst node's missed ticks",
            "of 2,000",
            partial(measures.missed_ticks, rounds=2000),
        ),
        Row("ready", "An agent's start", "s", measures.seconds_to_ready),
        Row("broker", "The broker's time for a message", "µs", measures.broker_microseconds),
        Row("message", "A state message", "bytes", measures.message_bytes, once=True),
        Row(
            "agent",
            f"An agent's memory over {memory_rounds:,} rounds",
            "MiB",
            partial(measures.agent_mebibytes, rounds=memory_rounds),
            once=True,
            limit=60,
        ),
        Row(
            "large",
            "The memory of `sim` with 5,000 nodes",
            "MiB",
            lambda subject: subject.finish("sim", "sparse", *sets(LARGE)).mebibytes,
            once=True,
            limit=600,
        ),
    ]


# One row against another, and the least that their ratio should be.
RATIOS: tuple[tuple[str, str, float | None], ...] = (
    ("lockstep", "floor", None),
    ("lockstep", "disropt", 1.5),
    ("lockstep", "disropt-box", 4.0),
    ("trials", "tvopt", 10.0),
    ("500", "50", 0.5),
)
