"""The words of an OpenDSS command, split as the engine splits them."""

import operator
import re
from collections.abc import Sequence
from typing import NamedTuple

from voltswarm.grid.errors import InputError

_VALUE = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]|/(?!/))+"""
_WORD = re.compile(rf"\s*(?:(?P<comment>!|//)|(?:(?P<name>{_VALUE})\s*=\s*)?(?P<value>{_VALUE})?\s*[,=]?)")
_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Word(NamedTuple):
    name: str  # in lower case; empty for a value that is given by its position
    text: str  # with its quotes or brackets

    @property
    def value(self) -> str:
        return _unquoted(self.text)


def split(line: str) -> list[Word]:
    """Without the comment."""
    words = []
    for match in _WORD.finditer(line.strip()):
        if match["comment"] or not match[0]:
            break
        words.append(Word(_unquoted(match["name"] or "").lower(), match["value"] or '""'))
    return words


def spelled_out(word: str, choices: Sequence[str]) -> str | None:
    """The engine takes any beginning of a word for the first choice that begins so."""
    if word in choices:
        return word
    return next((choice for choice in choices if word and choice.startswith(word)), None)


def number_in(text: str) -> float:
    """A number, or a simple formula in the engine's notation, such as "24 60 *"."""
    stack: list[float] = []
    try:
        for item in re.findall(r"[^\s,()]+", text):
            if item in _OPERATORS:
                right = stack.pop()
                stack[-1] = _OPERATORS[item](stack[-1], right)
            else:
                stack.append(float(item))
        return stack[-1]
    except (ValueError, IndexError, ZeroDivisionError):
        raise InputError(f"'{text[:40]}' should be a number, or a formula of + - * and /") from None


def _unquoted(text: str) -> str:
    if text[:1] in _CLOSERS:
        return text[1:].removesuffix(_CLOSERS[text[0]]).strip()
    return text
