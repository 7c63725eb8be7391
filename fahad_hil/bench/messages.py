"""Turns pydantic's findings into short messages that name the key and the cure."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

_MOST_SHOWN = 5


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the likeliest of `known`, or lists them."""
    known = list(known)
    stem = name.rsplit("_", 1)[0]
    close = difflib.get_close_matches(name, known, n=1) or [key for key in known if key.startswith(stem)]
    return f"Did you mean {close[0]}?" if close else f"Choose from: {', '.join(known)}."


def describe(errors: Sequence[ErrorDetails], model: type[BaseModel], place: str = "") -> str:
    # A misspelt key also shows as a missing one; the misspelling is the cause.
    ordered = sorted(errors, key=lambda error: error["type"] != "extra_forbidden")
    lines = list(dict.fromkeys(_describe_one(error, model, place) for error in ordered))
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN:] = [f"... and {len(lines) - _MOST_SHOWN} more."]
    return "\n  ".join(lines)


def _describe_one(error: ErrorDetails, model: type[BaseModel], place: str) -> str:
    location = [part for part in error["loc"] if part not in ("int", "float")]  # the arms of a union
    key = place + "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    key = key.lstrip(".")
    if error["type"] == "extra_forbidden":
        return f"{key}: unknown key. {suggestion(str(location[-1]), keys_at(model, location[:-1]))}"
    if error["type"] == "missing":
        return f"{key}: is missing."
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "should").rstrip(".")
    value = error["input"]
    if isinstance(value, str) and error["type"].endswith("_parsing") and "," in value:
        message += "; write decimals with a point, not a comma, and with no quotes"
    if isinstance(value, str | int | float):
        key += f" = {str(value)[:40]}"
    return f"{key}: {message}." if key else f"{message}."


def keys_at(model: type[BaseModel], location: Sequence[str | int]) -> list[str]:
    for part in location:
        if isinstance(part, str) and part in model.model_fields:
            model = _model_in(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
