"""Files as people save them: the documented encodings, and any line ending."""

import logging
import re
import stat
import unicodedata
from pathlib import Path

from bs4 import UnicodeDammit

from voltswarm.grid.errors import InputError, suggestion

MEGABYTE = 1_000_000
TEXT_LIMIT = 100 * MEGABYTE
MAX_UNPACKED_BYTES = 500 * MEGABYTE

_UNMARKED = ("utf-8", "cp1252", "latin-1")  # the last is for the five bytes that Windows-1252 lacks

logging.getLogger("bs4.dammit").setLevel(logging.ERROR)  # it takes an empty file for a broken one


def read_bytes(path: str | Path, *, limit: int = TEXT_LIMIT) -> bytes:
    """The file's content, or an InputError that says why it cannot be had."""
    path = Path(path)
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder, not a file")
        content = b""
        if status.st_size <= limit:
            with path.open("rb") as file:
                content = file.read(limit + 1)  # a pipe reports no size
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_nearest_file(path)}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    if max(status.st_size, len(content)) > limit:
        raise InputError(f"{path} is larger than the limit of {limit / MEGABYTE:g} MB")
    return content


def read_text(path: str | Path, *, encoding: str | None = None, limit: int = TEXT_LIMIT) -> str:
    """The file's text with "\\n" line ends and no byte-order mark. `limit` is in bytes.

    Without `encoding`, a file is what its byte-order mark says, or else UTF-8, or else Windows-1252.
    """
    return decode(read_bytes(path, limit=limit), str(path), encoding)[0]


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its letters beyond ASCII rest on a guess of the code page."""
    if encoding:
        text, guessed = _decode_as(encoding, content, source), False
    else:
        decoded = UnicodeDammit(content, user_encodings=_UNMARKED)
        text, guessed = decoded.unicode_markup or "", decoded.original_encoding in _UNMARKED[1:]
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(
            f"{source} is not a text file, or is UTF-16 or UTF-32 without a byte-order mark; save it as UTF-8"
        )
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    if text.startswith("```"):  # pasted with its Markdown fence
        text = re.sub(r"(?m)^```\w*$", "", text)
    return (text if text.isascii() else unicodedata.normalize("NFC", text)), guessed


def _decode_as(encoding: str, content: bytes, source: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise InputError(f"{source}: unknown encoding '{encoding}'; try one such as 'cp1250'") from None
    except UnicodeError as error:
        raise InputError(f"{source} is not valid {encoding} text: {error}") from None


def _nearest_file(path: Path) -> str:
    try:
        return suggestion(path.name, [entry.name for entry in path.parent.iterdir()])
    except OSError:
        return ""
