"""A case that MATLAB, Octave or SciPy saved as a MAT-file of level 5 (versions 5 to 7).

Only tables of numbers are decoded. SciPy's `loadmat` takes a file's types and sizes on trust, so a
damaged upload could crash the interpreter or fill the memory.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridseam.arrays import Floats
from gridseam.errors import InputError
from gridseam.files.matpower.statements import Fields
from gridseam.input_limits import MAX_UPLOAD_BYTES, MIB

_HEADER_BYTES = 128
_COMPRESSED = 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBER_TYPES |= {12: "i8", 13: "u8"}
_STRUCT_CLASS, _NUMBER_CLASSES, _OPAQUE_CLASS = 2, range(6, 16), 17
_MOST_ELEMENTS = 10_000

_Element = tuple[int, memoryview]
"""Its data type, and its bytes."""


class _Array(NamedTuple):
    name: str
    kind: int
    shape: tuple[int, ...]
    content: Iterator[_Element]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def is_mat_file(data: bytes) -> bool:
    return data.startswith(b"MATLAB ") and b"MAT-file" in data[:_HEADER_BYTES]


def load(data: bytes) -> Fields:
    """The one structure that has a bus table, or else the file's own variables."""
    if data.startswith(b"MATLAB 7"):
        cause = "a MAT-file of version 7.3 is not read; save it again with save(..., '-v7')"
        raise InputError.at("", cause)
    try:
        return _Reader(data).case()
    except (ValueError, LookupError, StopIteration, struct.error, zlib.error):
        raise InputError.at("", "the MAT-file is damaged or cut short") from None


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.order = {b"IM": "<", b"MI": ">"}[data[_HEADER_BYTES - 2 : _HEADER_BYTES]]
        self.body = memoryview(data)[_HEADER_BYTES:]
        self.bytes_left, self.elements_left = MAX_UPLOAD_BYTES, _MOST_ELEMENTS

    def case(self) -> Fields:
        arrays = [self._array(element) for element in self._elements(self.body)]
        structures = [(one, self._members(one)) for one in arrays if one.kind == _STRUCT_CLASS]
        cases = [(one, members) for one, members in structures if "bus" in members]
        if (count := sum(one.size for one, _ in cases)) > 1:
            names = ", ".join(one.name for one, _ in cases)
            raise InputError.at("", f"holds {count} cases, in {names}; save one alone")
        fields = Fields()
        for name, array in (cases[0][1] if cases else {one.name: one for one in arrays}).items():
            if (table := self._table(array)) is not None:
                fields.numbers[name] = table
            elif name and array.size:
                fields.texts[name] = ()
        return fields

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        while len(data):
            self.elements_left -= 1
            if self.elements_left < 0:
                raise InputError.at("", "holds too many variables; save the case alone")
            kind, size = struct.unpack_from(f"{self.order}II", data)
            start = 8
            if kind >> 16:  # A small element, whose data lie within its tag.
                kind, size, start = kind & 0xFFFF, kind >> 16, 4
            if (end := start + size) > len(data):
                raise ValueError
            if kind == _COMPRESSED:
                yield from self._elements(self._inflated(data[start:end]))
            else:
                yield kind, data[start:end]
            data = data[end if kind == _COMPRESSED else end + -end % 8 :]

    def _inflated(self, packed: memoryview) -> memoryview:
        inflater = zlib.decompressobj()
        data = inflater.decompress(packed, self.bytes_left + 1)
        self._spend(len(data))
        if not inflater.eof or struct.unpack_from(f"{self.order}I", data)[0] == _COMPRESSED:
            raise ValueError
        return memoryview(data)

    def _spend(self, size: int) -> None:
        self.bytes_left -= size
        if self.bytes_left < 0:
            cause = f"unpacks to more than the limit of {MAX_UPLOAD_BYTES // MIB} MiB"
            raise InputError.at("", cause)

    def _array(self, element: _Element) -> _Array:
        content = self._elements(element[1])
        if not len(element[1]):
            return _Array("", 0, (0, 0), content)
        kind = struct.unpack_from(f"{self.order}I", next(content)[1])[0] & 0xFF
        if kind == _OPAQUE_CLASS:  # An object, such as a string, which states no shape.
            return _Array(_text(next(content)[1]), kind, (1, 1), content)
        shape = np.frombuffer(next(content)[1], f"{self.order}u4")[:32]
        return _Array(_text(next(content)[1]), kind, tuple(shape.tolist()), content)

    def _members(self, array: _Array) -> dict[str, _Array]:
        """Those of its first element."""
        (width,) = struct.unpack(f"{self.order}I", next(array.content)[1])
        names = next(array.content)[1]
        starts = range(0, len(names), width or 1)
        pairs = zip(starts, array.content, strict=False)
        return {_text(names[at : at + width]): self._array(member) for at, member in pairs}

    def _table(self, array: _Array) -> Floats | None:
        """None for anything but a matrix of real numbers."""
        if array.kind not in _NUMBER_CLASSES or len(array.shape) != 2:
            return None
        real, *imaginary = (
            np.frombuffer(data, self.order + _NUMBER_TYPES[kind]) for kind, data in array.content
        )
        if any(part.any() for part in imaginary):
            return None
        self._spend(real.size * (8 - real.itemsize))
        return real.reshape(array.shape, order="F").astype(float)


def _text(data: memoryview) -> str:
    return bytes(data[:100]).partition(b"\0")[0].decode("latin-1")
