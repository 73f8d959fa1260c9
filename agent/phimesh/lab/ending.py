"""When a call of `minimize` ends, and the line that shows on a terminal how far it has come."""

import shutil
import sys
import time
from typing import Self

from phimesh.engine.core.network import Network
from phimesh.lab.sim.driver import Simulation
from phimesh.optimise.trust_region.method import TrustRegion

SHOW_SECONDS = 0.5


def crossing_rounds(network: Network) -> int:
    """How long it takes until every node has had news of every other, or 0 if that never is."""
    heard_of = {node: 1 << k for k, node in enumerate(network.nodes)}
    everyone = (1 << len(heard_of)) - 1
    for t in range(len(heard_of) * network.period):
        if all(nodes == everyone for nodes in heard_of.values()):
            return t
        before = dict(heard_of)
        for sender, receiver in network.graph(t).links:
            heard_of[receiver] |= before[sender]
    return 0


class Ending:
    """After the `usual` rounds, a run goes on only while its search has not arrived."""

    def __init__(self, usual: int, most: int, tol: float | None) -> None:
        self._usual = usual
        self._most = most
        self._tol = tol
        self._is_watched = sys.stderr is not None and sys.stderr.isatty()
        self._shown_at = time.monotonic()
        self._shown = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._shown:
            self._show("")

    def has_come(self, simulation: Simulation) -> bool:
        methods = [runner.node.method for runner in simulation.runners.values() if not runner.down]
        searches = [method for method in methods if isinstance(method, TrustRegion)]
        arrived = bool(searches) and all(self._has_arrived(search) for search in searches)
        if self._is_watched and time.monotonic() - self._shown_at >= SHOW_SECONDS:
            self._show(self._line(simulation.t, arrived))
        return arrived and (self._tol is not None or simulation.t >= self._usual)

    def _has_arrived(self, search: TrustRegion) -> bool:
        return bool(search.arrived) and (self._tol is None or search.progress.stride < self._tol)

    def _line(self, t: int, arrived: bool) -> str:
        if arrived:
            return f"minimize: round {t:,} of {self._usual:,}. It has arrived; tol= would end it."
        return f"minimize: round {t:,} of at most {self._most:,}"

    def _show(self, line: str) -> None:
        """The cursor goes back to the start, so that a warning overwrites the line."""
        line = line[: shutil.get_terminal_size().columns - 1]
        sys.stderr.write(f"{line.ljust(len(self._shown))}\r")
        sys.stderr.flush()
        self._shown = line
        self._shown_at = time.monotonic()
