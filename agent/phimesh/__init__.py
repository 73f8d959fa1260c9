"""Sensor nodes that track a moving target over MQTT, with no central computer.

The names in `__all__` are the public interface, and docs/python.md shows them in use. The
submodules are internal, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from phimesh.version import __version__ as __version__

if TYPE_CHECKING:
    from phimesh.agent import Agent
    from phimesh.api import Scenario, chaos, simulate, sweep
    from phimesh.core.estimate import Estimate
    from phimesh.core.estimators import Estimator
    from phimesh.core.method import Method, Setting
    from phimesh.core.oracle import Round
    from phimesh.errors import InputError, RunError
    from phimesh.experiments.chaos.attempt import Schedule
    from phimesh.experiments.sweep import Case
    from phimesh.mqtt.broker import Broker
    from phimesh.one_call import minimize
    from phimesh.outcomes import Result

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
]
_HOMES = {
    "agent": ("Agent",),
    "core.estimate": ("Estimate",),
    "api": ("Scenario", "chaos", "simulate", "sweep"),
    "core.estimators": ("Estimator",),
    "core.method": ("Method", "Setting"),
    "core.oracle": ("Round",),
    "errors": ("InputError", "RunError"),
    "one_call": ("minimize",),
    "outcomes": ("Result",),
    "mqtt.broker": ("Broker",),
    "experiments.chaos.attempt": ("Schedule",),
    "experiments.sweep": ("Case",),
}

if not TYPE_CHECKING:
    # Imported on first use, so that an agent on a small device loads only what it needs.
    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"phimesh.{module}"), name)
        raise AttributeError(f"module 'phimesh' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
