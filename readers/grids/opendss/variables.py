"""A script's variables, as in `var @kv=12.47`."""

import re

from voltswarm.grid.errors import InputError, suggestion
from voltswarm.readers.grids.opendss.budget import Allowance
from voltswarm.readers.grids.opendss.words import Word

_MAX_DEPTH = 30
_LEAST_COST = 50  # bytes, so that variables which hold nothing use the allowance up too
# It begins a word, an item of an array, or a part of a dotted name.
_VARIABLE = re.compile(r"""(?<![^\s,.|=(\[{"'])@[^\s,.|=^)\]}"']+""")


class Variables:
    def __init__(self, allowance: Allowance) -> None:
        self._allowance = allowance
        self._values: dict[str, str] = {}

    def define(self, word: Word) -> None:
        """As in the engine, a copy of a variable is taken now, and a formula is worked out when used."""
        value = word.value
        self._values[word.name] = self._values.get(value.lower(), value)

    def expanded(self, text: str, depth: int = 0) -> str:
        if "@" not in text:
            return text
        if depth > _MAX_DEPTH:
            raise InputError(f"a variable holds itself, or variables are nested deeper than {_MAX_DEPTH}")

        def value_of(match: re.Match[str]) -> str:
            name = match[0].lower()
            if name not in self._values:
                raise InputError(
                    f"the variable {name[:40]} has no value{suggestion(name[:40], [*self._values])}"
                )
            self._allowance.spend(max(len(self._values[name]), _LEAST_COST))
            value = self.expanded(self._values[name], depth + 1)
            is_item = " " in text or "," in text
            if is_item and " " in value and "@" in self._values[name]:
                return f"({value})"  # a formula among the items of an array
            return value

        return _VARIABLE.sub(value_of, text)
