"""Opens a text file however an editor or a spreadsheet saved it."""

import codecs
import io
import re
import tomllib
from pathlib import Path
from typing import Any

from tankflex.errors import UserError

UNREADABLE = "\ufffd"

# UTF-32's marks come first, because the little-endian one begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"\x1f\x8b": "compressed",
}
# A string or a comment, which stays as it is; or else a space that a web page or a word processor has put in.
_TOML_PIECE = re.compile(
    r"""(?s)"{3}(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+"""
    r"|(?P<space>[\xa0\u2000-\u200b\u202f\u205f\u2060\u3000\ufeff])"
)


def open_text(path: Path, max_bytes: int) -> io.TextIOWrapper:
    """Read UTF-8, UTF-16 or UTF-32, with any line ending.

    A legacy code page cannot be told from its bytes, so its non-ASCII characters read as UNREADABLE, never as a guess.
    """
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise UserError(f"{path} is not a file. Give the path of the file itself.")
        if size > max_bytes:
            raise UserError(f"{path} holds {size / 1e6:,.0f} MB, and the limit is {max_bytes / 1e6:,.0f} MB. Split it.")
        file = path.open("rb")
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}. Check its name and its permissions.") from None
    head = file.peek(1024)[:1024]
    for signature, kind in _NOT_TEXT.items():
        if head.startswith(signature):
            file.close()
            raise UserError(f"{path} is {kind}, not text. Unpack it, or save the sheet as CSV.")
    return io.TextIOWrapper(file, encoding=_encoding(head), errors="replace")


def read_toml(path: Path, max_bytes: int) -> dict[str, Any]:
    with open_text(path, max_bytes) as file:
        text = file.read().rstrip("\x1a")  # DOS's mark for the end of a file
    if not text.isascii():
        text = _TOML_PIECE.sub(lambda piece: " " if piece["space"] else piece[0], text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise UserError(_syntax_problem(path, text, str(error))) from None


def _syntax_problem(path: Path, text: str, message: str) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)", message)
    where = ""
    if place:
        key = re.match(r"\s*([\w.-]+)\s*[=:]", text.split("\n")[int(place[1]) - 1])
        where = f", line {place[1]}" + (f", {key[1]}" if key else "")
        message = message.replace(place[0], "")
    return (
        f"{path}{where}: not valid TOML ({message}). Write each key once, as key = value, "
        'with text in "straight quotes" and numbers bare, such as 4500 or 2.5.'
    )


def _encoding(head: bytes) -> str:
    for marks, encoding in _MARKS:
        if head.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8-sig"
