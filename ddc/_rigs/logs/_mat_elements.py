"""The elements of a MAT-file: list its variables, and check what scipy would take on trust.

scipy's own listing fails on any workspace that holds an object.
"""

import itertools
import math
import struct
import zlib
from collections.abc import Iterator

import attrs

from ddc._rigs.logs import _files
from ddc.errors import DataError

_HEADER = 128
_PIECE = 4096
# The codes of the types of elements, and of the classes of arrays, in the MAT-file format.
_MATRIX = 14
_COMPRESSED = 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_COMPLEX_FLAG = 0x800
_STRUCT = 2
_OBJECT = 17
# The elements that follow flags, shape and name, by class: text, sparse, and the numeric ones.
_PARTS = {4: 1, 5: 3} | dict.fromkeys(range(6, 16), 1)
_DAMAGED = "the MAT-file is damaged or cut short: {}. Save it again."


@attrs.frozen
class Entry:
    """A variable: its name, "struct" or its class if it is an object, and its element count."""

    name: str
    kind: str
    size: int


def entries(raw: bytes) -> list[Entry] | None:
    """The variables, or None for version 4, which has neither elements nor objects.

    Refuses a file that unpacks to too much, or whose damage would crash the interpreter.
    """
    order = _byte_order(raw)
    if order is None:
        return None
    found = []
    total = 0
    for kind, body in _elements(memoryview(raw)[_HEADER:], order):
        if kind == _COMPRESSED:
            total += _unpacked_size(body, order, total)
            found.append(
                _entry(memoryview(zlib.decompressobj().decompress(body, _PIECE))[8:], order)
            )
        elif kind == _MATRIX:
            _check_matrix(body, order)
            found.append(_entry(body, order))
        else:
            raise DataError(_DAMAGED.format("a variable is of no known type"))
    # The nameless variable holds the contents of the objects.
    return [entry for entry in found if entry.name]


def has_objects(raw: bytes) -> bool:
    """Whether the header points to the contents of objects; if not, it has zeros or spaces."""
    return _byte_order(raw) is not None and bool(raw[_HEADER - 12 : _HEADER - 4].strip(b"\0 "))


def _byte_order(raw: bytes) -> str | None:
    return {b"IM": "<", b"MI": ">"}.get(raw[_HEADER - 2 : _HEADER])


def _entry(start: memoryview, order: str) -> Entry:
    """An array begins with flags, shape and name; an object with flags, name, system and class."""
    parts = (bytes(body) for _, body in _elements(start, order))
    flags, second, third = itertools.islice(parts, 3)
    code = struct.unpack_from(order + "I", flags)[0] & 0xFF
    if code == _OBJECT:
        return Entry(second.decode("latin-1"), next(parts).decode("latin-1"), 1)
    size = math.prod(length for (length,) in struct.iter_unpack(order + "I", second))
    return Entry(third.decode("latin-1"), "struct" if code == _STRUCT else "", size)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the content of each element."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(order + "II", data)
        if kind >> 16:  # Up to four bytes are packed into the tag itself.
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            data = data[8:]
            continue
        if size > len(data) - 8:
            raise DataError(_DAMAGED.format("a variable ends too early"))
        yield kind, data[8 : 8 + size]
        data = data[8 + size + (0 if kind == _COMPRESSED else -size % 8) :]


def _unpacked_size(packed: memoryview, order: str, before: int) -> int:
    """The declared size allows a quick refusal; unpacking tests it, and the checksum too."""
    stream = zlib.decompressobj()
    declared = 8 + int(struct.unpack(order + "II", stream.copy().decompress(packed[:_PIECE], 8))[1])
    _files.require_bytes(before + declared, "the file unpacks to")
    size = 0
    for start in range(0, len(packed), _PIECE):
        size += len(stream.decompress(packed[start : start + _PIECE]))
        if size > declared + 8:
            raise DataError(_DAMAGED.format("a variable is larger than it declares"))
    return declared


def _check_matrix(body: memoryview, order: str) -> None:
    """Without compression there is no checksum, and scipy indexes a table by each type code."""
    elements = list(_elements(body, order))
    if not elements:
        return
    [flags] = struct.unpack_from(order + "I", elements[0][1])
    parts = _PARTS.get(flags & 0xFF)
    too_few = parts and len(elements) < 3 + parts + bool(flags & _COMPLEX_FLAG)
    allowed = _PLAIN_TYPES if parts else _PLAIN_TYPES | {_MATRIX}
    if too_few or any(kind not in allowed for kind, _ in elements):
        raise DataError(_DAMAGED.format("a variable has unknown or missing parts"))
    for kind, inner in elements:
        if kind == _MATRIX:
            _check_matrix(inner, order)
