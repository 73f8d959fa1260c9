"""What to tell someone who calls `minimize` as they would call SciPy's."""

from collections.abc import Mapping
from typing import Any

from phimesh.engine.errors import InputError

_NO_DERIVATIVES = "trust-region needs values alone, so remove it"
_INSTEAD = {
    "args": "each cost takes x alone. Bind the rest with functools.partial, or a lambda",
    "jac": _NO_DERIVATIVES + '. Methods that use one take problem={"gradient": …}',
    "hess": _NO_DERIVATIVES,
    "hessp": _NO_DERIVATIVES,
    "constraints": 'give `bounds`, or a set such as constraint={"kind": "simplex"}. For '
    'inequalities, use method="primal-dual" with problem={"inequality": …}',
    "callback": 'read the decisions of each round from result.x, or give problem={"metrics": …}',
    "options": "give `rounds` for maxiter or maxfev, and `tol` for xtol or ftol",
    "maxiter": "give `rounds`",
    "maxfev": "give `rounds`. A node asks for at most 3 values a round",
    "xtol": "give `tol`",
    "ftol": "give `tol`, which is about x",
}
_METHODS = (
    "nelder-mead",
    "powell",
    "cg",
    "bfgs",
    "newton-cg",
    "l-bfgs-b",
    "tnc",
    "cobyla",
    "cobyqa",
    "slsqp",
    "trust-constr",
    "dogleg",
    "trust-ncg",
    "trust-exact",
    "trust-krylov",
)


def without_scipys_keywords(keys: Mapping[str, Any]) -> dict[str, Any]:
    """One that asks for nothing, as SciPy's defaults do, is dropped. Any other is refused."""
    for key, value in keys.items():
        is_empty = value is None or (isinstance(value, tuple | list | dict) and not value)
        if key in _INSTEAD and not is_empty:
            raise InputError(f"{key}: this is SciPy's keyword. Here, {_INSTEAD[key]}.")
    return {key: value for key, value in keys.items() if key not in _INSTEAD}


def method_table(method: object) -> object:
    """[method], from the table itself or from just a method's name or class."""
    if method is None:
        return {}
    if isinstance(method, str) and method.lower() in _METHODS:
        raise InputError(
            f'method: {method!r} is SciPy\'s. Remove it to get "trust-region", which has nothing '
            "to tune and takes bounds."
        )
    return {"name": method} if isinstance(method, str | type) else method
