"""MATLAB text as tokens."""

import re
from typing import NamedTuple

import numpy as np

from voltswarm.grid.arrays import Floats

_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_BLANKS = re.compile(r"(?:[^\S\n]+|[%#][^\n]*|\.\.\.[^\n]*\n?)*+")
_TOKEN = re.compile(
    r"""(?P<number>(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?!\w))
      | (?P<name>[A-Za-z]\w*(?:\.[A-Za-z]\w*)*)
      | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<symbol>\.[*/\\^']|[=~!<>]=|&&|\|\||[\s\S])""",
    re.VERBOSE | re.ASCII,
)
_PLAIN_TABLE = re.compile(r"(?:[-+0-9.eE\s,;]++|Inf|NaN|[%#][^\n]*+)*+\]")
_COMMENT = re.compile(r"[%#][^\n]*")
_SPACED_SIGN = re.compile(r"[-+]\s")  # "150 - 50" is one cell
END_OF_FILE = "the end of the file"
_MOST_TOKENS = 2_000_000  # a table of bare numbers counts as one


class NotUnderstoodError(Exception):
    """A statement that cannot be evaluated. The line is filled in by whoever knows it."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


class Token(NamedTuple):
    kind: str  # number, name, text or symbol
    text: str
    line: int
    spaced: bool  # blanks come before it, which inside brackets can start a new cell
    end: int


class Scanner:
    def __init__(self, text: str) -> None:
        self._text = _without_block_comments(text).replace("−", "-")
        self._tokens = 0
        self.token = self._scan(0, 1, after_value=False)

    def advance(self) -> Token:
        """Return the current token and move to the next."""
        token = self.token
        self._tokens += 1
        if self._tokens > _MOST_TOKENS:
            raise NotUnderstoodError(
                f"the file's code is beyond the limit of {_MOST_TOKENS:,} symbols", token.line
            )
        after_value = token.kind != "symbol" or token.text in (")", "]", "}", "'")
        self.token = self._scan(token.end, token.line + (token.text == "\n"), after_value)
        return token

    def accept(self, *texts: str) -> bool:
        found = self.token.text in texts
        if found:
            self.advance()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected()

    def unexpected(self) -> NotUnderstoodError:
        names = {"\n": "the end of the line", END_OF_FILE: END_OF_FILE}
        return NotUnderstoodError(
            f"did not expect {names.get(self.token.text, repr(self.token.text))}", self.token.line
        )

    def blank_follows(self) -> bool:
        return self._text[self.token.end : self.token.end + 1].isspace()

    def plain_table(self) -> tuple[Floats, list[int]] | None:
        """At a "[", take a table of bare numbers whole, with each row's line. Tokens would be 30× slower."""
        match = _PLAIN_TABLE.match(self._text, self.token.end)
        if not match or "..." in (body := _COMMENT.sub("", match[0][:-1])):
            return None
        rows, lines = [], []
        for line, text in enumerate(body.replace(",", " ").split("\n"), self.token.line):
            for row in text.split(";"):
                if cells := row.split():
                    rows.append(cells)
                    lines.append(line)
        if len({len(row) for row in rows}) > 1 and not _SPACED_SIGN.search(body):
            check_widths([len(row) for row in rows], lines)
        try:
            table = np.array(rows, float) if rows else np.zeros((0, 0))
        except ValueError:
            return None
        self.token = self._scan(match.end(), self.token.line + body.count("\n"), after_value=True)
        return table, lines

    def _scan(self, position: int, line: int, after_value: bool) -> Token:
        blanks = _BLANKS.match(self._text, position)
        assert blanks is not None
        start, line, spaced = blanks.end(), line + blanks[0].count("\n"), bool(blanks[0])
        if after_value and not spaced and self._text.startswith("'", start):
            return Token("symbol", "'", line, spaced, start + 1)
        match = _TOKEN.match(self._text, start)
        if not match:
            return Token("symbol", END_OF_FILE, line, spaced, start)
        return Token(str(match.lastgroup), match[0], line, spaced, match.end())


def check_widths(widths: list[int], lines: list[int]) -> None:
    if len(set(widths)) > 1:
        usual = int(np.bincount(widths).argmax())
        odd = next(row for row, width in enumerate(widths) if width != usual)
        raise NotUnderstoodError(f"this row has {widths[odd]} values, but others have {usual}", lines[odd])


def _without_block_comments(text: str) -> str:
    """Blank out %{ … %}, which may nest, and keep the line numbers."""
    pieces, depth, done = [], 0, 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        piece = text[done : mark.start()]
        pieces.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
        done = mark.end()
    if depth:
        raise NotUnderstoodError("a block comment is never closed", text.count("\n", 0, done) + 1)
    return "".join([*pieces, text[done:]])
