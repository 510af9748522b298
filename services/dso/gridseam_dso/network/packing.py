"""Frozen dataclasses of arrays as bytes: a JSON outline, then the arrays. Nothing in it is run."""

import json
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar, get_type_hints

import numpy as np

T = TypeVar("T")
_STORED_AS = {"b": "|b1", "i": "<i4", "f": "<f8", "c": "<c16"}


def pack(record: Any) -> bytes:
    body = bytearray()

    def outline(value: Any) -> Any:
        if is_dataclass(value):
            return {part.name: outline(getattr(value, part.name)) for part in fields(value)}
        start = len(body)
        if isinstance(value, bytes):
            body.extend(value)
            return {"start": start, "end": len(body)}
        if isinstance(value, np.ndarray):
            body.extend(value.astype(_STORED_AS[value.dtype.kind]).tobytes())
            return {
                "start": start,
                "end": len(body),
                "kind": value.dtype.kind,
                "shape": value.shape,
            }
        return value

    return json.dumps(outline(record), separators=(",", ":")).encode() + b"\n" + body


def unpack(kind: type[T], packed: bytes) -> T:
    head, _, body = packed.partition(b"\n")

    def restore(hint: Any, outline: Any) -> Any:
        if isinstance(hint, type) and is_dataclass(hint):
            return hint(**{name: restore(part, outline[name]) for name, part in _hints(hint)})
        if not isinstance(outline, dict):
            return tuple(outline) if isinstance(outline, list) else outline
        content = body[outline["start"] : outline["end"]]
        if "kind" not in outline:
            return content
        array = np.frombuffer(content, _STORED_AS[outline["kind"]]).reshape(outline["shape"])
        return array.astype(np.intp) if outline["kind"] == "i" else array

    record: T = restore(kind, json.loads(head))
    return record


@cache
def _hints(kind: Any) -> list[tuple[str, Any]]:
    return list(get_type_hints(kind).items())
