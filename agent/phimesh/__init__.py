"""Sensor nodes that track a moving target over MQTT, with no central computer.

The names in `__all__` are the public interface, and docs/python.md shows them in use. The
submodules are internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from phimesh.catalogue import APPLICATIONS
from phimesh.engine.applications import install
from phimesh.engine.version import __version__ as __version__

if TYPE_CHECKING:
    from phimesh.deploy.agent import Agent
    from phimesh.deploy.estimate import Estimate
    from phimesh.engine.core.estimators import Estimator
    from phimesh.engine.core.method import Method, Setting
    from phimesh.engine.core.oracle import Round
    from phimesh.engine.errors import InputError, RunError
    from phimesh.engine.mqtt.broker import Broker
    from phimesh.lab.api import Scenario, chaos, simulate, sweep
    from phimesh.lab.experiments.chaos.attempt import Schedule
    from phimesh.lab.experiments.sweep import Case
    from phimesh.lab.one_call import minimize
    from phimesh.lab.outcomes import Result
    from phimesh.locate.teaching.teacher import teach, unteach

__all__ = [
    "Agent",
    "Broker",
    "Case",
    "Estimate",
    "Estimator",
    "InputError",
    "Method",
    "Result",
    "Round",
    "RunError",
    "Scenario",
    "Schedule",
    "Setting",
    "chaos",
    "minimize",
    "simulate",
    "sweep",
    "teach",
    "unteach",
]
_HOMES = {
    "engine.core.estimators": ("Estimator",),
    "engine.core.method": ("Method", "Setting"),
    "engine.core.oracle": ("Round",),
    "engine.errors": ("InputError", "RunError"),
    "engine.mqtt.broker": ("Broker",),
    "lab.api": ("Scenario", "chaos", "simulate", "sweep"),
    "lab.experiments.chaos.attempt": ("Schedule",),
    "lab.experiments.sweep": ("Case",),
    "lab.one_call": ("minimize",),
    "lab.outcomes": ("Result",),
    "deploy.agent": ("Agent",),
    "deploy.estimate": ("Estimate",),
    "locate.teaching.teacher": ("teach", "unteach"),
}

for _application in APPLICATIONS:
    install(_application)

if not TYPE_CHECKING:
    # Imported on first use, so that an agent on a small device loads only what it needs.
    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"phimesh.{module}"), name)
        raise AttributeError(f"module 'phimesh' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
