"""The traits that a user's method declares, checked before any part relies on them."""

from numbers import Integral, Real

from phimesh.engine.core.method import Method
from phimesh.engine.core.unison import Unison
from phimesh.engine.errors import InputError


def check_traits(method: type[Method]) -> None:
    where = f"method.name: {method.__name__}"
    if method.tracks:
        raise InputError(
            f"{where} sets `tracks`, which only a built-in method may. Remove it. Your details() "
            "may still give sd, lost and doubt."
        )
    state = method.batched_state
    unison = method.unison
    wanted = {
        "unison": (
            unison is None or (isinstance(unison, type) and issubclass(unison, Unison)),
            "None, or a subclass of phimesh.engine.core.unison.Unison",
        ),
        "floor": (isinstance(method.floor, Real) and 0 <= method.floor < 1, "from 0 to under 1"),
        "max_nodes": (isinstance(method.max_nodes, Real), "a number"),
        "never_negative": (isinstance(method.never_negative, slice | None), "a slice"),
        "batched_state": (
            isinstance(state, tuple | list) and all(isinstance(name, str) for name in state),
            "a tuple of names",
        ),
        "max_relay_bytes": (
            isinstance(method.max_relay_bytes, Integral | property),
            "a whole number",
        ),
    }
    for trait, (is_sound, form) in wanted.items():
        if not is_sound:
            raise InputError(
                f"{where} sets `{trait}` to {getattr(method, trait)!r:.60}. It must be {form}."
            )
