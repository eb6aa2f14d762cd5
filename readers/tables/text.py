"""Files as people save them: any common encoding and line ending."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

from voltswarm.grid.errors import InputError, suggestion

MEGABYTE = 1_000_000
TEXT_LIMIT = 100 * MEGABYTE
MAX_UNPACKED_BYTES = 500 * MEGABYTE

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WIDE_BY_ZERO_BYTES = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
_GUESSED_CODE_PAGE = "cp1252"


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

    A byte-order mark decides the encoding. Without one it is `encoding`, or else UTF-16 or UTF-32 where
    the zero bytes show it, UTF-8 where that is valid, and last Windows-1252.
    """
    return decode(read_bytes(path, limit=limit), str(path), encoding)[0]


def decode(content: bytes, source: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its letters beyond ASCII rest on a guess of the code page."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(content)
    guessed = False
    try:
        text = content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{source}: unknown encoding '{known}'; try one such as 'cp1250'") from None
    except UnicodeError as error:
        if known:
            raise InputError(f"{source} is not valid {known} text: {error}") from None
        text, guessed = _decode_by_guess(content), True
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{source} is not a text file")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    if text.startswith("```"):  # pasted with its Markdown fence
        text = re.sub(r"(?m)^```\w*$", "", text)
    return (text if text.isascii() else unicodedata.normalize("NFC", text)), guessed


def _decode_by_guess(content: bytes) -> str:
    """UTF-8 with a few stray bytes, as after edits on two systems, or else the code page throughout."""
    readable = content.decode("utf-8", errors="ignore")
    stray = len(content) - len(readable.encode())
    if len(readable) - len(readable.encode("ascii", errors="ignore")) < stray:
        return content.decode(_GUESSED_CODE_PAGE, errors="replace")
    letters = bytes(range(128, 256)).decode(_GUESSED_CODE_PAGE, errors="replace")
    return content.decode("utf-8", errors="surrogateescape").translate(dict(enumerate(letters, 0xDC80)))


def _wide_encoding(content: bytes) -> str | None:
    starts = range(0, min(len(content), 64), 4)
    patterns = ["".join("x" if byte else "0" for byte in content[start : start + 4]) for start in starts]
    return _WIDE_BY_ZERO_BYTES.get(max(patterns, key=patterns.count, default=""))


def _nearest_file(path: Path) -> str:
    try:
        return suggestion(path.name, [entry.name for entry in path.parent.iterdir()])
    except OSError:
        return ""
