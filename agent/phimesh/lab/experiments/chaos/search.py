"""Many seeds of chaos for one scenario. A search in a folder can be resumed, or taken further."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from phimesh.engine.errors import InputError, RunError
from phimesh.engine.scenario.bundle import (
    SCENARIO_FILE,
    as_recorded,
    bundle_names,
    sources,
    unchanged_copies,
    write_bundle,
)
from phimesh.engine.scenario.model import RawScenario
from phimesh.lab.experiments.chaos.attempt import Attempt, Schedule, with_faults
from phimesh.lab.experiments.chaos.draw import draw_schedule, kinds_for
from phimesh.lab.experiments.identity import Identity
from phimesh.lab.experiments.journal import Journal
from phimesh.lab.experiments.pool import Workers
from phimesh.lab.experiments.sweep import Progress
from phimesh.lab.results.claims import claim
from phimesh.lab.results.knowable import refuse_unknowable
from phimesh.lab.results.ownership import bundle_in

MAX_SEEDS = 100_000
MAX_FIRST_SEED = 10**12
ENGINE = "agents"
CHAOS_FILES = "schedules.csv", "summary.json", "report.html"


class ChaosSearch:
    def __init__(self, raw: RawScenario, seeds: int, first_seed: int = 0) -> None:
        if not (0 < seeds <= MAX_SEEDS and 0 <= first_seed <= MAX_FIRST_SEED):
            raise InputError(
                f"chaos takes 1 to {MAX_SEEDS:,} seeds, from a first of 0 to {MAX_FIRST_SEED:,}."
            )
        expect = raw.validate().expect
        if expect.invariants is False and not expect.limits:
            raise InputError(
                f"{raw.origin}: expect.invariants: with this off and no limit, nothing could "
                "fail. Remove it, or add a limit such as expect.final_error."
            )
        self.raw = as_recorded(raw).having({"expect.invariants": expect.invariants is not False})
        self.scenario = self.raw.build()
        with_faults(self.raw, draw_schedule(self.scenario, first_seed)).validate()
        refuse_unknowable(self.scenario)
        self.seeds = range(first_seed, first_seed + seeds)
        self.ended: dict[int, Schedule] = {}
        self._folder: Path | None = None
        self._journal: Journal | None = None

    def keep_in(self, folder: Path, force: bool = False) -> None:
        """Write each schedule down in `folder`, and take those that it already holds."""
        identity = Identity()
        identity.add(self.scenario)
        expect = self.scenario.spec.expect.model_dump(exclude_none=True)
        journal = Journal(folder, "chaos", {"expect": expect}, identity)
        entries = journal.open(self.scenario, CHAOS_FILES, force)
        try:
            schedules = [Schedule(**entry) for entry in entries]
        except TypeError as error:
            raise journal.refusal("its journal is not as phimesh wrote it") from error
        self.ended = {one.seed: one for one in schedules if one.seed in self.seeds}
        self._folder = folder
        self._journal = journal
        for schedule in self.failures:
            if not (folder / str(schedule.seed) / SCENARIO_FILE).exists():
                self._write_failure(folder, schedule)

    def run(
        self,
        workers: Workers,
        proceed: Progress,
        on_failure: Callable[[Schedule], None] = lambda schedule: None,
    ) -> list[Schedule]:
        """Run the seeds that are missing."""
        ended = self.ended
        total = len(self.seeds)
        jobs = [Attempt(seed, ENGINE) for seed in self.seeds if seed not in ended]
        for job, schedule in workers.run([self.raw], jobs, lambda: proceed(len(ended), total)):
            ended[job.seed] = schedule
            if self._folder is not None and schedule.failures:
                self._write_failure(self._folder, schedule)
            if self._journal is not None:
                self._journal.add(asdict(schedule))
            if schedule.failures:
                on_failure(schedule)
        if len(ended) < total:
            again = f" {self._journal.how_to_go_on}" if self._journal else ""
            raise RunError(f"stopped after {len(ended)} of {total} schedules.{again}")
        return self.schedules

    def _write_failure(self, folder: Path, schedule: Schedule) -> None:
        place = folder / str(schedule.seed)
        scenario = with_faults(self.raw, schedule.shrunk).build()
        earlier = [*bundle_in(place), *unchanged_copies(scenario, place)]
        claim(place, bundle_names(scenario), earlier, True, sources(scenario))
        write_bundle(scenario, place)

    @property
    def schedules(self) -> list[Schedule]:
        return [self.ended[seed] for seed in sorted(self.ended)]

    @property
    def failures(self) -> list[Schedule]:
        return [schedule for schedule in self.schedules if schedule.failures]

    def counts(self) -> dict[str, int]:
        """How many faults were drawn of each kind that applies."""
        drawn = Counter(fault["kind"] for one in self.ended.values() for fault in one.faults)
        return {kind: drawn[kind] for kind in kinds_for(self.scenario)}
