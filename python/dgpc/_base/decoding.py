"""Reads text files however an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from .errors import ModelError

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with ``\\n`` as its line end."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except FileNotFoundError:
        raise ModelError("there is no such file.") from None
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read the file: {getattr(error, 'strerror', error)}.") from None
    if len(data) > max_bytes:
        raise ModelError(f"the file exceeds the limit of {max_bytes:,} bytes.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY")):
        raise ModelError("this is a workbook, an archive or an array. Save it as plain text.")
    text = _decode(data).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ModelError("this is not a text file. Save it as UTF-8 text.")
    return re.sub("\r{0,2}\n|[\r\x85\u2028\u2029]", "\n", text)


def _decode(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings:
        even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
        if max(even, odd) > len(data[:400]) / 4:
            encodings = ["utf-16-le" if odd > even else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            position = error.start
    raise ModelError(f"byte {position} is not valid text. Save the file as UTF-8.")
