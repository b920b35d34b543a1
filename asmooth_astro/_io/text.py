"""Decoding of text files, however an editor or a spreadsheet saved them."""

import codecs
from contextlib import suppress
from pathlib import Path

from .._errors import InputError
from .paths import PathLike


def read_text(path: PathLike) -> str:
    """Return a file's text, with no byte-order mark and with Unix line ends."""
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        message = f"{path} cannot be read: {error.strerror}; check the path"
        raise type(error)(message) from None
    with suppress(UnicodeDecodeError):
        text = _decode(raw).removesuffix("\x1a")  # the end-of-file mark of DOS
        if "\0" not in text:
            # Files joined with `cat` have marks in the middle too.
            return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file; save it as UTF-8 text")


def _decode(raw: bytes) -> str:
    # UTF-32 comes first because its little-endian mark begins with that of UTF-16.
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw:
        # In unmarked UTF-16, the high byte of each ASCII character is zero.
        little = raw[1::2].count(0) > raw[::2].count(0)
        return raw.decode("utf-16-le" if little else "utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.replace(codecs.BOM_UTF8, b"").decode("cp1252", errors="replace")
