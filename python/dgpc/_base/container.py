"""One checked file of JSON data and arrays, and atomic writing.

The layout is: signature, version, the length of the header, the header, the arrays, and a CRC-32
of all that. Nothing is compressed, so a file's size bounds the memory needed to read it.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import stat
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .checks import brief
from .errors import ModelError

VERSION = 2
SIGNATURE = b"\x89dgpc\r\n\x1a"
_PREFIX = struct.Struct("<8sQQ")
_CHECKSUM = struct.Struct("<I")
_TYPES = {"f": "<f8", "i": "<i8"}
_MAX_AXES = 8


def file_name(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"The path of a file is needed, but got {brief(path)}.")
    return os.fsdecode(path)


def stream_of(name: str) -> str | int | None:
    """What to open for a pipe, a device, or this process's own output. None may be replaced."""
    for descriptor in (1, 2):
        with contextlib.suppress(OSError, ValueError):
            if os.path.samestat(os.stat(name), os.fstat(descriptor)):
                return descriptor
    return name if os.path.exists(name) and not os.path.isfile(name) else None


def write_atomically(path: str | os.PathLike[str], chunks: Iterable[bytes]) -> None:
    """Whatever happens, the file is either as it was or complete."""
    name = file_name(path)
    if (opened := stream_of(name)) is not None:
        with open(opened, "wb", closefd=opened == name) as stream:
            stream.writelines(chunks)
        return
    target = os.path.realpath(name)
    temporary = os.path.join(os.path.dirname(target), f".dgpc-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def encode(content: object, arrays: Mapping[str, Any]) -> Iterator[bytes]:
    """The pieces of the file that holds `content` and `arrays`."""
    table = [[name, _TYPES[array.dtype.kind], array.shape] for name, array in arrays.items()]
    header = json.dumps({"arrays": table, "content": content}, default=_plain).encode()
    header += b" " * (-len(header) % 8)
    chunk = _PREFIX.pack(SIGNATURE, VERSION, len(header)) + header
    checksum = zlib.crc32(chunk)
    yield chunk
    for array in arrays.values():
        chunk = array.astype(_TYPES[array.dtype.kind], copy=False).tobytes()
        checksum = zlib.crc32(chunk, checksum)
        yield chunk
    yield _CHECKSUM.pack(checksum)


def read(path: str) -> tuple[Any, dict[str, Any]]:
    """The content and the arrays of a file."""
    try:
        with open(path, "rb", buffering=0) as file:
            data = file.read(len(SIGNATURE))
            if data == SIGNATURE:
                data += file.readall()
    except FileNotFoundError:
        raise ModelError("there is no such file.") from None
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot read the file: {getattr(error, 'strerror', error)}.") from None
    return decode(data)


def decode(data: bytes) -> tuple[Any, dict[str, Any]]:
    if not SIGNATURE.startswith(data[: len(SIGNATURE)]):
        raise ModelError(
            "this is not a file from Solution.save. For a model file, use SDE.from_file."
        )
    end = len(data) - _CHECKSUM.size
    if end < _PREFIX.size:
        raise damaged(f"it is cut off after {len(data)} bytes")
    _, version, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise ModelError(
            f"the file has format version {version}, and this dgpc reads up to {VERSION}. "
            "It comes from a newer release: upgrade dgpc."
        )
    if version < 1 or _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(memoryview(data)[:end]):
        raise damaged("it is cut off or altered, as its checksum does not match")
    position = _PREFIX.size + length
    arrays = {}
    try:
        header = json.loads(data[_PREFIX.size : position])
        for name, kind, shape in header["arrays"]:
            count = _count(shape, end)
            if kind not in _TYPES.values() or position + 8 * count > end or type(name) is not str:
                raise ValueError
            arrays[name] = np.frombuffer(data, kind, count, position).reshape(shape)
            position += 8 * count
        if position != end:
            raise ValueError
        return header["content"], arrays
    except (LookupError, TypeError, ValueError, RecursionError):
        raise damaged("its header does not describe its data") from None


def damaged(reason: str) -> ModelError:
    return ModelError(f"the file is damaged: {reason}. Copy it again, or solve and save again.")


def _count(shape: Any, limit: int) -> int:
    """The number of entries. Even an empty array may not have axes longer than the file."""
    if len(shape) > _MAX_AXES or not all(type(size) is int and size >= 0 for size in shape):
        raise ValueError
    if math.prod(max(size, 1) for size in shape) > limit:
        raise ValueError
    return int(math.prod(shape))


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise ModelError(f"{brief(value)} cannot be saved. Check the model file's [solve] table.")
