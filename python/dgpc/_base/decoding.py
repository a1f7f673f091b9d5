"""Reads text files however an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import BinaryIO

from .errors import ModelError
from .files_read import note

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY")
_PADDING = "\x1a\0"
"""What old systems put after the end of a text."""
_PIECE = 1 << 18
"""The bytes that are read at once: few enough to stay in the processor's cache."""


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with ``\\n`` as its line end."""
    return "".join(read_pieces(path, max_bytes))


def read_pieces(path: Path, max_bytes: int) -> Generator[str, None, None]:
    """The same text in pieces of whole lines, so that a large file is never held at once."""
    try:
        with path.open("rb") as opened:
            note(path)
            file = opened if opened.seekable() else io.BytesIO(opened.read(max_bytes + 1))
            rest: list[str] = []
            for text in codecs.iterdecode(_bytes(file, max_bytes), _encoding(file, max_bytes)):
                # The line feed that belongs to a final carriage return may be in the next piece.
                end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
                if end:
                    yield _plain("".join([*rest, text[:end]]))
                    rest = []
                rest.append(text[end:])
            yield _plain("".join(rest).rstrip(_PADDING))
    except ModelError:
        raise
    except FileNotFoundError:
        raise ModelError("there is no such file.") from None
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read the file: {getattr(error, 'strerror', error)}.") from None


def _bytes(file: BinaryIO, max_bytes: int) -> Iterator[bytes]:
    file.seek(0)
    total = 0
    while data := file.read(_PIECE):
        total += len(data)
        if total > max_bytes:
            raise ModelError(f"the file exceeds the limit of {max_bytes:,} bytes.")
        yield data


def _encoding(file: BinaryIO, max_bytes: int) -> str:
    """The encoding that the first bytes show, or else the first in which the whole file is text."""
    start = file.read(400)
    if start.startswith(_NOT_TEXT):
        raise ModelError("this is a workbook, an archive or an array. Save it as plain text.")
    encodings = [encoding for mark, encoding in _MARKS if start.startswith(mark)][:1]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if not encodings and max(even, odd) > len(start) / 4:
        encodings = ["utf-16-le" if odd > even else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            for _ in codecs.iterdecode(_bytes(file, max_bytes), encoding):
                pass
            return encoding
        except UnicodeDecodeError as error:
            position = file.tell() - len(error.object) + error.start
    raise ModelError(f"byte {position} is not valid text. Save the file as UTF-8.")


def _plain(text: str) -> str:
    if "\0" in text:
        raise ModelError("this is not a text file. Save it as UTF-8 text.")
    if not text.isascii():
        return re.sub("\r{0,2}\n|[\r\x85\u2028\u2029]", "\n", text.replace("\ufeff", ""))
    if "\r" in text:
        ending = "\r\r\n" if "\r\r\n" in text else "\r\n"
        text = text.replace(ending, "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text
