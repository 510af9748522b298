"""Column types that behave alike on SQLite and PostgreSQL."""

import io
import zipfile
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Text,
    TypeDecorator,
)


class UtcTime(TypeDecorator[datetime]):
    """SQLite would drop an offset, so times are stored in UTC without one."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.replace(tzinfo=UTC)


WHOLE = BigInteger().with_variant(Integer(), "sqlite")
"""64 bits on both. SQLite numbers rows by itself only in a column declared INTEGER."""

COLUMN_TYPES: dict[Any, Any] = {
    bytes: LargeBinary,
    datetime: UtcTime,
    dict[str, Any]: JSON(none_as_null=True),
    float: Double,
    int: WHOLE,
    list[Any]: JSON(none_as_null=True),
    str: Text,
}
"""The `type_annotation_map` of every declarative base."""


def new_metadata() -> MetaData:
    """Constraints get predictable names, without which a later migration could not alter them."""
    return MetaData(
        naming_convention={
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "fk": "fk_%(table_name)s_%(column_0_N_name)s",
            "pk": "pk_%(table_name)s",
        }
    )


def pack_arrays(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """Named arrays as one exact, compressed value in NumPy's .npz format.

    Prices repeat from node to node, so a row per price would take many times the room.
    """
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)
    return packed.getvalue()


def unpack_arrays(packed: bytes) -> Mapping[str, NDArray[Any]]:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        return dict(arrays)
