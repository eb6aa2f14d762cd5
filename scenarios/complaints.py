"""Validation errors in the user's terms: the key, its line and the cause."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from voltswarm.grid.errors import MOST_PROBLEMS_SHOWN, suggestion
from voltswarm.readers.values import TABLE, WORD


def complaints(error: ValidationError, model: type[BaseModel], text: str = "") -> list[str]:
    """One line for each problem. `text` is the file's content, for line numbers."""
    problems: list[str] = []
    lines = _lines_of_keys(text)
    for detail in error.errors(include_url=False):
        place = [part for part in detail["loc"] if part not in (WORD, TABLE, "[key]")]
        kind, given = detail["type"], detail["input"]
        if len(problems) >= MOST_PROBLEMS_SHOWN:
            cause = detail["msg"]  # is only counted, and suggestions are slow
        elif kind == "extra_forbidden":
            cause = f"unknown key{_nearest_key(model, place)}"
        elif kind == "missing":
            cause = "this key is required"
        elif kind in ("model_type", "dict_type"):
            cause = f"expected a table, not {_shown(given)}"
        elif kind == "too_short" and given:
            continue  # its items were refused, and each has a complaint of its own
        else:
            cause = detail["msg"].removeprefix("Value error, ").replace("Input should be", "should be")
            cause = cause.replace("Tuple", "the list").replace("a valid tuple", "a list")
            if not isinstance(given, dict | list):
                cause += f", not {_shown(given)}"
            if kind == "literal_error" and isinstance(given, str):
                cause += suggestion(given, re.findall(r"'([^']+)'", detail["ctx"]["expected"]))
        problems.append(f"{_line_of(place, lines)}{describe_place(place)}{cause}")
    return problems


def describe_place(place: Sequence[str | int]) -> str:
    """Such as "fault[2].bus: ". Items of a list are counted from 1."""
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    return f"{key}: " if key else ""


def _shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _line_of(place: Sequence[str | int], lines: dict[tuple[str | int, ...], int]) -> str:
    """Such as "line 12, ": that of the longest written key that leads to `place`."""
    for length in range(len(place), 0, -1):
        if number := lines.get(tuple(place[:length])):
            return f"line {number}, "
    return ""


def _lines_of_keys(text: str) -> dict[tuple[str | int, ...], int]:
    lines: dict[tuple[str | int, ...], int] = {}
    table: list[str | int] = []
    counts: dict[str, int] = {}
    for number, line in enumerate(text.splitlines(), 1):
        if header := re.match(r"\s*(\[\[?)\s*([\w.\-]+)\s*\]", line):
            path = table = [*header[2].split(".")]
            if header[1] == "[[":
                counts[header[2]] = counts.get(header[2], -1) + 1
                table.append(counts[header[2]])
        elif key := re.match(r"\s*([\w.\-]+)\s*=", line):
            path = [*table, *key[1].split(".")]
        else:
            continue
        lines.setdefault(tuple(path), number)
    return lines


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _nearest_key(root: type[BaseModel], place: Sequence[str | int]) -> str:
    model, word = root, str(place[-1])
    for part in place[:-1]:
        if isinstance(part, str) and part in model.model_fields:
            model = next(_models_in(model.model_fields[part].annotation), model)
    if word in root.model_fields and model is not root:
        return f"; '{word}' belongs at the top, before any [table]"
    for name, field in root.model_fields.items():
        if any(word in section.model_fields for section in _models_in(field.annotation)) and model is root:
            return suggestion(word.lower(), list(model.model_fields)) + f" ('{word}' belongs in [{name}])"
    return suggestion(word.lower(), list(model.model_fields)) or f"; use {', '.join(model.model_fields)}"
