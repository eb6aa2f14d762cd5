"""TOML text as plain data.

The parser needs memory as the square of a key's parts, and a kilobyte for each table. So the text's shape is
checked first, against limits that no real file comes near.
"""

import re
import tomllib
from contextlib import suppress
from typing import Any

from voltswarm.grid.errors import InputError

MOST_LEVELS = 32  # parts of one dotted key, or brackets within each other
_MOST_KEYS_AND_LISTS = 200_000
_LONGEST_WORD = 1000
# Closing quotes are optional, so that an unclosed string is passed over once and not at each of its quotes.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?'''
    r"""|'''(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_LONG_KEY = re.compile(rf"(?:\.\s*+[\w-]++\s*+){{{MOST_LEVELS}}}")
_LONG_WORD = re.compile(rf"(?<![\w-])[\w-]{{{_LONGEST_WORD + 1}}}")
# Each dot of a key makes a table. Unlike a decimal point, it is followed by a further dot, a "=" or a "]".
_MARK = re.compile(r"[][{}=]|\.(?=\s*+[\w-]++\s*+[].=])")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    _check_shape(text, source)
    try:
        with suppress(ValueError):
            return tomllib.loads(text)
        return tomllib.loads(re.sub(r"[^\S\n]", " ", text))  # pasted text brings no-break spaces
    except ValueError as error:
        hint = ""
        if any(quote in text for quote in "“”„‘’"):
            hint = "; replace curly quotes with straight ones"
        elif "\\" in text and ("escape" in str(error).lower() or "hex" in str(error)):
            hint = "; write a path with / or in 'single quotes'"
        raise InputError(f"{source} is not valid TOML: {error}{hint}") from None


def parse_value(text: str, source: str) -> Any:
    """A TOML value where the text is one, and otherwise the text itself."""
    line = f"value = {text}"
    _check_shape(line, source)
    try:
        return tomllib.loads(line)["value"]
    except ValueError:
        return text


def key_parts(dotted: str) -> list[str]:
    """The steps of a key such as "links.loss" or "fault[2].bus"."""
    parts = dotted.replace("[", ".").replace("]", "").split(".")
    if len(parts) > MOST_LEVELS:
        raise InputError(f"{dotted[:40]}...: a key has more parts than the limit of {MOST_LEVELS}")
    return parts


def _check_shape(text: str, source: str) -> None:
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)

    def refusal(found: re.Match[str], cause: str) -> InputError:
        line = bare.count("\n", 0, found.start()) + 1
        return InputError(f"{source}, line {line}: {cause}")

    if found := _LONG_KEY.search(bare):
        raise refusal(found, f"a key has more parts than the limit of {MOST_LEVELS}")
    if found := _LONG_WORD.search(bare):
        raise refusal(found, f"a key or number is longer than the limit of {_LONGEST_WORD:,} characters")
    depth = 0
    count = 0
    for found in _MARK.finditer(bare):
        if found[0] in "]}":
            depth -= 1
            continue
        count += 1
        if found[0] in "[{":
            depth += 1
        if depth > MOST_LEVELS:
            raise refusal(found, f"brackets are nested deeper than the limit of {MOST_LEVELS}")
        if count > _MOST_KEYS_AND_LISTS:
            raise refusal(found, f"there are more keys and lists than the limit of {_MOST_KEYS_AND_LISTS:,}")
