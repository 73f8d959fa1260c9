"""The `agents` engine: the real agents in virtual time, under a scenario's faults.

A crash loses the agent, a freeze stops it, and an outage stops the broker. The agents act out the
other faults, as they do everywhere.
"""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from phimesh.engine.core.draws import BLOCK_ROUNDS
from phimesh.engine.core.messages import State
from phimesh.engine.core.node import Node
from phimesh.engine.errors import RunError, describe, named
from phimesh.engine.faults.kinds import Crash, Fault, Freeze, Join
from phimesh.engine.faults.outages import Outages
from phimesh.engine.faults.timetable import Timetable
from phimesh.engine.protocol.absences import ground_of
from phimesh.engine.protocol.flow_control import RoundLimit
from phimesh.engine.protocol.liveness import Liveness
from phimesh.engine.protocol.model import model_of
from phimesh.engine.protocol.options import Options
from phimesh.engine.protocol.telemetry import carried_on
from phimesh.lab.results.record import Record
from phimesh.lab.results.rows import Rows
from phimesh.lab.sim.driver import horizon
from phimesh.lab.sim.single import PROGRESS_SECONDS, Tallies
from phimesh.lab.sim.virtual_time import TURN_SECONDS, run_virtually
from phimesh.lab.sim.world import LATENCY_SECONDS, Killed, Process, World

LOCKSTEP_POLL_SECONDS = 0.02
# A successor starts this early, to connect and to hear its neighbours before it is due.
LEAD_ROUNDS = 10
LEAD_SECONDS = 0.05
STALL_SECONDS = 120.0
STALL_ROUNDS = 1000


def run_agents(record: Record, proceed: Callable[[], bool]) -> tuple[float, Tallies]:
    """Run to the end, or until `proceed` says no. Gives the seconds taken, and the tallies."""
    spec = record.scenario.spec
    started = time.perf_counter()
    # However fast the clocks tick, the virtual network and processor keep up with them.
    speed = max(spec.rate_hz / 100, 1.0) if record.scenario.clocked else 1.0

    async def run() -> Tallies:
        return await _Launcher(record, World(spec.seed, LATENCY_SECONDS / speed)).run(proceed)

    tallies = run_virtually(run(), TURN_SECONDS / speed)
    return time.perf_counter() - started, tallies


@dataclass(eq=False)
class _Seat:
    """One node, through all of its lives."""

    name: str
    freezes: Timetable
    losses: Timetable  # of the faults under which it has no process
    end: int
    process: Process | None = None
    limit: RoundLimit = field(default_factory=lambda: RoundLimit(0))
    past: dict[str, Any] | None = None
    # While it is dead or frozen: since which round and time, and the round that it is due back in.
    left: int = 0
    left_at: float = 0.0
    back: float | None = None

    def is_frozen(self, t: int) -> bool:
        return any(fault.active(t) for fault in self.freezes.faults.values())

    def freeze(self, t: int, now: float) -> None:
        self._leave(t, now, self.freezes, self.is_frozen)

    def vanish(self, t: int, now: float) -> None:
        self._leave(t, now, self.losses, self.losses.is_absent)

    def _leave(
        self, t: int, now: float, timetable: Timetable, is_away: Callable[[int], bool]
    ) -> None:
        self.left = t
        self.left_at = now
        back = timetable.next_change(t)
        while back < self.end and is_away(int(back)):
            back = timetable.next_change(int(back))
        self.back = back

    def tally(self) -> dict[str, Any]:
        return (
            carried_on(self.past, self.process.agent.tally()) if self.process else self.past or {}
        )


class _FreezeAt(RoundLimit):
    """A node's round limit, which also stops its process where a freeze begins."""

    def __init__(self, seat: _Seat, limit: float) -> None:
        self._seat = seat
        self._common = RoundLimit(limit)
        self._next_freeze: float = min(
            (fault.start for fault in seat.freezes.faults.values()), default=math.inf
        )
        self.move(limit)

    def move(self, limit: float) -> None:
        if limit != self._common.limit:
            self._common.move(limit)
        self.limit = min(limit, self._next_freeze)

    async def admit(self, t: int) -> None:
        await self._common.admit(t)
        seat = self._seat
        process = self._seat.process
        if process is None or not process.agent.presence.running:
            return
        if t < self._next_freeze:
            return
        if seat.is_frozen(t):
            seat.freeze(t, process.wall())
            process.freeze()
            await process.sleep(0)
        # It may have to make up the rounds that it missed, and is not frozen in them again.
        self._next_freeze = min(f.when.next_start(t) for f in seat.freezes.faults.values())
        self.move(self._common.limit)


class _Launcher:
    def __init__(self, record: Record, world: World) -> None:
        self._record = record
        self._world = world
        self._scenario = record.scenario
        scenario = record.scenario
        self._now = asyncio.get_running_loop().time
        self._end = horizon(scenario)
        self._rate_hz = scenario.spec.rate_hz
        self._outages = Outages(world.broker, scenario.faults, self._rate_hz)
        self._faults = {k: f for k, f in self._outages.others.items() if not isinstance(f, Freeze)}
        self._rows = Rows(scenario.problem.dimension)
        self._limit: float = 0
        self._patience = Liveness.of(scenario).lease
        self._front = 0.0
        self._progress = 0.0
        self._moved_at = 0.0

        def own(name: str, *kinds: type[Fault]) -> Timetable:
            faults = {k: f for k, f in scenario.faults.items() if isinstance(f, kinds)}
            return Timetable(name, faults, ground_of(scenario))

        self._seats = [
            _Seat(name, own(name, Freeze), own(name, Crash, Join), self._end)
            for name in scenario.nodes
        ]

    async def run(self, proceed: Callable[[], bool]) -> Tallies:
        work = []
        if model := model_of(self._scenario):
            work.append(asyncio.create_task(model.serve(self._scenario, self._world.host())))
        work.append(asyncio.create_task(self._run_nodes(proceed)))
        try:
            done, _ = await asyncio.wait(work, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            await work[-1]  # a model may have served its last round
            return {seat.name: seat.tally() for seat in self._seats}
        finally:
            for task in work:
                task.cancel()
            for seat in self._seats:
                if seat.process is not None:
                    seat.process.kill()

    async def _run_nodes(self, proceed: Callable[[], bool]) -> None:
        await self._start()
        await self._steer(proceed)

    async def _start(self) -> None:
        absent = [seat for seat in self._seats if seat.losses.is_absent(0)]
        for seat in self._seats:
            if seat not in absent:
                self._spawn(seat, None)
        while self._now() < STALL_SECONDS:
            if all(process.agent.ready for process in self._running()):
                break
            await asyncio.sleep(LOCKSTEP_POLL_SECONDS)
        for seat in absent:
            seat.vanish(0, self._now())

    def _spawn(self, seat: _Seat, crashed_at: float | None) -> None:
        seat.limit = _FreezeAt(seat, self._limit)
        seat.back = None
        options = Options(
            round_limit=seat.limit,
            first_round=seat.left,
            crashed_at=crashed_at,
            faults=self._faults,
            on_row=partial(self._note, seat),
            on_crash=partial(self._crash, seat),
        )
        seat.process = Process(self._world, self._scenario, seat.name, options)
        self._record.follow(seat.process.agent.runner)

    def _note(self, seat: _Seat, node: Node, message: State) -> None:
        if seat.is_frozen(message.round):
            return  # it is making up a round that the network has left behind
        self._rows.add(self._scenario.network.index[seat.name], message)
        self._record.watch(node, message)

    def _crash(self, seat: _Seat) -> None:
        assert seat.process is not None
        seat.process.cut()
        t = seat.process.agent.runner.node.count.round
        seat.past = seat.tally()
        seat.process = None
        seat.vanish(t, self._now())
        raise Killed

    def _running(self) -> list[Process]:
        """The processes that are neither frozen nor finished."""
        running = []
        for seat in self._seats:
            if seat.process is None or seat.back is not None:
                continue
            if not seat.process.task.done():
                running.append(seat.process)
            elif isinstance(error := seat.process.task.exception(), Exception):
                self._break("dead", f"node {seat.name} died of {describe(error)}", error)
        return running

    def _break(self, kind: str, text: str, error: Exception) -> None:
        """Where invariants are checked, this is a finding. Elsewhere it ends the run."""
        if not self._record.invariants.checked:
            raise error
        self._record.invariants.report(kind, text)

    async def _steer(self, proceed: Callable[[], bool]) -> None:
        clocked = self._scenario.clocked
        asked = time.perf_counter()
        while True:
            running = self._running()
            away = [seat for seat in self._seats if seat.back is not None and seat.back < self._end]
            reached = [process.agent.next_row for process in running]
            complete = min([*reached, *(seat.back or 0 for seat in away)], default=self._end)
            finished = not (running or away) or self._has_stalled(running, away)
            if time.perf_counter() - asked > PROGRESS_SECONDS:
                asked = time.perf_counter()
                finished = finished or not proceed()
            if finished or len(self._rows) >= BLOCK_ROUNDS * min(len(self._seats), 64):
                self._record.add(self._rows.drain(), int(min(complete, self._end)))
            if finished:
                return
            self._advance(running, away)
            self._outages.update(self._front if clocked else complete, self._now())
            self._limit = math.inf if clocked else self._outages.next_start
            for seat in self._seats:
                seat.limit.move(self._limit)
            await asyncio.sleep(1 / self._rate_hz if clocked else LOCKSTEP_POLL_SECONDS)

    def _advance(self, running: list[Process], away: list[_Seat]) -> None:
        """Note how far the network has come, and bring back the nodes that are due."""
        now = self._now()
        clocked = self._scenario.clocked
        rounds: list[float] = [process.agent.runner.node.count.round for process in running]
        if clocked:  # time passes even if no node is left to count it
            rounds += [seat.left + (now - seat.left_at) * self._rate_hz for seat in away]
        self._front = max([self._front, *rounds])
        if (progress := sum(rounds)) != self._progress:
            self._progress = progress
            self._moved_at = now
        still = now - self._moved_at
        lead: float = LEAD_ROUNDS
        if clocked:
            lead += LEAD_SECONDS * self._rate_hz
        for seat in away:
            assert seat.back is not None
            if seat.process is not None:
                if self._front >= seat.back or still > 2 * self._patience:
                    seat.back = None
                    seat.process.thaw()
            elif self._front + lead >= seat.back or (still > LEAD_SECONDS and not clocked):
                self._spawn(seat, seat.left_at)

    def _has_stalled(self, running: list[Process], away: list[_Seat]) -> bool:
        if self._outages.under_way:
            self._moved_at = self._now()
        limit = STALL_SECONDS + 10 * self._patience + STALL_ROUNDS / self._rate_hz
        if self._now() - self._moved_at <= limit:
            return False
        stuck = [process.agent.name for process in running] or [seat.name for seat in away]
        text = f"{named(stuck)} stalled, near round {self._front:.0f}"
        self._break("stalled", text, RunError(f"{text}."))
        return True
