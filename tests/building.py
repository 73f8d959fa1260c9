"""The engine's view of a scenario, for tests of parts that have no public face."""

import phimesh


def built_from(scenario):
    return scenario._built


def load_built(*arguments, **keywords):
    """It takes what `Scenario.load` takes."""
    return built_from(phimesh.Scenario.load(*arguments, **keywords))
