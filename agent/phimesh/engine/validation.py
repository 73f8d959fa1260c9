"""Pydantic's validation errors, reworded as the key that is wrong and how to fix it."""

import types
import typing
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from phimesh.engine.errors import suggest

MAX_PROBLEMS = 8
MAX_EXAMINED = 200


def explain_errors(error: ValidationError, root: Any, data: object) -> list[str]:
    """One line for each wrong key. `root` is the type that `data` was checked against."""
    lines: dict[str, str] = {}
    details = sorted(error.errors(), key=lambda detail: detail["type"] == "missing")
    for detail in details[:MAX_EXAMINED]:
        key, table = _locate(detail, root, data)
        # Each member of a union objects. The one that accepted the value's type says the most.
        if key not in lines or not detail["type"].endswith("_type"):
            lines[key] = _reword(detail, key, table)
    deepest = [k for k in lines if not any(other.startswith(f"{k}.") for other in lines)]
    return [lines[key] for key in deepest[:MAX_PROBLEMS]]


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    elif typing.get_origin(annotation) in (Annotated, list, typing.Union, types.UnionType):
        for argument in typing.get_args(annotation):
            yield from _models(argument)


def _kind(model: type[BaseModel]) -> str | None:
    field = model.model_fields.get("kind")
    return typing.get_args(field.annotation)[0] if field else None


def _locate(detail: ErrorDetails, root: Any, data: Any) -> tuple[str, list[type[BaseModel]]]:
    """The dotted key, without the tags that unions add, and the models that could hold it."""
    path: list[str] = []
    models = list(_models(root))
    last = len(detail["loc"]) - 1
    for place, part in enumerate(detail["loc"]):
        if len(models) > 1 and (chosen := [m for m in models if _kind(m) == part]):
            models = chosen
        elif isinstance(data, list) and isinstance(part, int):
            path.append(str(part))
            data = data[part]
        elif isinstance(data, dict) and (part in data or detail["type"] == "missing"):
            path.append(f"{part!s:.60}")
            data = data.get(part)
            field = models[0].model_fields.get(str(part)) if models else None
            if field and not (place == last and detail["type"] == "missing"):
                models = list(_models(field.annotation))
    return ".".join(path), models


def _reword(detail: ErrorDetails, key: str, models: list[type[BaseModel]]) -> str:
    problem = detail["type"]
    given = detail["input"]
    if problem == "extra_forbidden":
        return f"{key}: unknown key. {suggest(key.rpartition('.')[2], models[0].model_fields)}"
    if problem == "missing":
        return f"{key}: missing. Add it."
    if problem.startswith("union_tag"):
        kinds = [kind for model in models if (kind := _kind(model))]
        kind = given.get("kind") if isinstance(given, dict) else None
        found = "missing" if kind is None else f"{kind!r:.60} is not a kind"
        return f"{key}.kind: {found}. {suggest(str(kind or ''), kinds)}".lstrip(".")
    if problem in ("model_type", "model_attributes_type", "dict_type"):
        return f"{key}: must be a table of keys, such as [{key}], not {given!r:.60}."
    wanted = detail["msg"].replace("Input should", "must").replace("a valid ", "a ")
    wanted = wanted.replace("a integer", "a whole number").replace(" after validation", "")
    wanted = wanted.removeprefix("Value error, ")
    if problem in ("value_error", "too_short", "too_long"):
        return f"{key}: {wanted}.".lstrip(": ")
    quotes = " Remove the quotes." if isinstance(given, str) and _is_number(given) else ""
    return f"{key}: {wanted}, not {given!r:.60}.{quotes}"


def _is_number(text: str) -> bool:
    return text.lstrip("-").replace(".", "", 1).isdigit()
