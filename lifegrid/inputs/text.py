"""Decoding a file's bytes, and normalising text for comparison."""

import codecs
import re
import unicodedata
from typing import NamedTuple

from lifegrid.errors import InputError

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # starts like the mark of UTF-16, so it is tried first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
GUESSED = "is not Unicode, and was read as Windows-1252. If its letters look wrong, save it as UTF-8"


class Text(NamedTuple):
    content: str
    guessed: bool  # no file names its code page, so letters outside ASCII may be wrong


def decode(content: bytes) -> Text:
    """Detect the encoding and decode, dropping byte-order marks and making every line end a line feed."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    head = content[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, guessed = content.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"starts as {encoding.upper()}, but byte {error.start} is not") from None
        text, guessed = content.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError("is not text, nor an Excel or Parquet file")
    return Text(re.sub(r"\r+\n?(?<=\n)|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a"), guessed)


def plain(text: object) -> str:
    """Lower case with no accents and single spaces: the form in which headings are compared."""
    letters = unicodedata.normalize("NFKD", str(text)).casefold()
    kept = (letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf"))
    return " ".join("".join(kept).split())
