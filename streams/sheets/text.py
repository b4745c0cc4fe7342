"""Decodes a table's file from Unicode or a legacy code page."""

import codecs
import re
from itertools import islice
from pathlib import Path

from vqstream.schemas.errors import InputError

MAX_BYTES = 16_000_000

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How .xlsx and .ods files begin, and how .xls files do."""
_WESTERN = "cp1252"
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode(_WESTERN, "replace") for byte in range(0x80, 0x100)}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")


def read_text(file: Path) -> tuple[str, list[str]]:
    """With every line ending as a line feed, and a note if the encoding had to be guessed."""
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{file} is a workbook or an archive: save the sheet as CSV")
    if len(data) > MAX_BYTES:
        raise InputError(f"{file} is larger than the limit of {MAX_BYTES // 1_000_000} MB")
    encoding, notes = _unicode_encoding(data), []
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig" or 0 in data:
            raise InputError(f"{file} is not text, or is cut short: save the table as CSV in UTF-8") from None
        text, note = _from_code_page(data.removeprefix(codecs.BOM_UTF8), error.start)
        notes.append(f"{file}, {note}")
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS
    if "\x00" in text:
        raise InputError(f"{file} is not text: save the table as CSV in UTF-8")
    return re.sub("\r+\n|\r", "\n", text).replace("\ufeff", ""), notes


def folded(text: str) -> str:
    """Without its case, and with East Asian keyboards' wide letters and digits as plain ones."""
    return text.translate(_FULL_WIDTH).casefold()


def _unicode_encoding(data: bytes) -> str:
    """By the byte-order mark that Windows tools add, or by the zeros of UTF-16 that has none."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if 4 * max(even, odd) > len(data[:2000]) // 2:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def _from_code_page(data: bytes, first_stray: int) -> tuple[str, str]:
    """No code page changes a digit, so a wrong guess can only misspell a name."""
    encoding = _code_page(data)
    word = next(each for each in _WORD.finditer(data) if each.end() > first_stray)
    row, spelt = len(data[: word.start() + 1].splitlines()), _decoded(word[0], encoding)[:40]
    note = f"row {row}: not UTF-8, so read as {encoding}. If {spelt!r} is misspelt, save the file as UTF-8"
    return _decoded(data, encoding), note


def _code_page(data: bytes) -> str:
    words = dict.fromkeys(word for word in _WORD.findall(data) if not word.isascii())
    sample = b" ".join(islice(words, 200))[:10_000]
    as_utf8 = sample.decode("utf-8", "replace")
    mostly_utf8 = 2 * as_utf8.count("\N{REPLACEMENT CHARACTER}") < sum(not each.isascii() for each in as_utf8)
    # An accent stands among plain letters. In other scripts whole words are outside ASCII.
    if mostly_utf8 or not re.search(rb"[\x80-\xff]{4}", sample):
        return _WESTERN
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best()
    return guess.encoding if guess else _WESTERN


def _decoded(data: bytes, encoding: str) -> str:
    """Rows from two programs may be in two encodings, so what is sound UTF-8 among Western text is kept."""
    if encoding != _WESTERN:
        return data.decode(encoding, "replace")
    return data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
