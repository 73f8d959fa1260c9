"""What `check` and the other commands say of sensors, tags and zones."""

from collections.abc import Iterable, Iterator

from phimesh.engine.errors import listed
from phimesh.engine.mqtt.broker import Broker
from phimesh.engine.scenario.model import BuiltScenario
from phimesh.lab.advice.seam import Adviser, Survey
from phimesh.lab.results.knowable import lack_of_target, too_short, truth_at_start
from phimesh.locate.advice.listening import hear_receivers
from phimesh.locate.advice.load import load_advice, tags_on_one_core
from phimesh.locate.advice.sensors import grave_flaws, sensor_advice, survey_advice
from phimesh.locate.advice.survey import Site
from phimesh.locate.advice.survey_lines import survey_lines
from phimesh.locate.scenario import has_position, room_names, sensors_of
from phimesh.locate.sensors.problem import Sensors, discover_of
from phimesh.locate.tracking.register import MAX_DISCOVERED


class SensorAdviser(Adviser):
    measures = ("misled",)

    def warnings(self, scenario: BuiltScenario) -> Iterable[str]:
        return sensor_advice(scenario)

    def flaws(self, scenario: BuiltScenario) -> Iterable[str]:
        return grave_flaws(scenario)

    def facts(self, scenario: BuiltScenario) -> dict[str, str]:
        facts = {}
        if not has_position(scenario):
            facts["problem"] = f"{scenario.spec.problem.kind}, with rooms and no coordinates"
        if globs := discover_of(scenario.problem):
            patterns = listed([globs] if isinstance(globs, str) else globs)
            facts["discover"] = f"up to {MAX_DISCOVERED} tags at a time that match {patterns}"
        if zones := room_names(scenario):
            facts["zones"] = listed(zones)
        if scenario.problem.live and scenario.config.method.tracks:
            facts["load"] = f"a fast core keeps up with about {tags_on_one_core(scenario)} tags"
        return facts

    def survey(self, scenario: BuiltScenario) -> Survey:
        if not isinstance(scenario.problem, Sensors):
            return Survey()
        site = Site(scenario) if has_position(scenario) else None
        lines = list(survey_lines(site)) if site else []
        return Survey(lines, [*survey_advice(scenario, site), *load_advice(scenario)])

    def listen(self, scenario: BuiltScenario, broker: Broker, seconds: float) -> Iterable[str]:
        return hear_receivers(scenario, broker, seconds)

    def unknowable(self, scenario: BuiltScenario) -> Iterator[tuple[str, str]]:
        truth = truth_at_start(scenario)
        if truth.target is None:
            lack = lack_of_target(scenario)
            if sensors_of(scenario) and not scenario.problem.live:
                lack = "it has no truth. Set problem.truth"
            for figure in ("worst_rmse", "final_error", "misled"):
                yield figure, lack
        if not scenario.config.method.tracks:
            yield "misled", "only the information method says how sure it is. Use that"
        if truth.excess is None and sensors_of(scenario):
            no_regret = "readings give no optimum, and so no regret. Expect a worst_rmse"
            yield "worst_average_regret", no_regret
        if reason := too_short(scenario, "it"):
            yield "misled", reason
