"""`problem.metrics`: the user's own figures."""

import re
from collections.abc import Callable
from typing import Any

from phimesh.engine.errors import InputError
from phimesh.engine.inputs.options import UserFunctions
from phimesh.engine.problem.kind import ProblemKeys

# Of series.csv and trials.csv, where a metric's own column goes. This list is frozen: a metric
# that one release took must keep its column in the next.
_OWN_COLUMNS = re.compile(
    r"round|time|live_nodes|(total|smallest)_phi|(consensus|worst|final)_error|target\d+|"
    r"(best|mean|worst)_average_regret|(\w+_)?violation|worst_rmse|path_variation|objective|"
    r"recovery_seconds|misled|bytes|trial|trial_seed|status|failed|diagnosis",
    re.IGNORECASE,
)


def build_metrics(keys: ProblemKeys, code: UserFunctions) -> dict[str, Callable[..., Any]]:
    metrics = keys.metrics or {}
    for name in metrics:
        if _OWN_COLUMNS.fullmatch(name):
            raise InputError(
                f"problem.metrics.{name}: phimesh has a column of that name. Rename it."
            )
    return {name: code.load(one, f"problem.metrics.{name}") for name, one in metrics.items()}
