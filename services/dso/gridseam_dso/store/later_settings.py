"""Settings that the first release did not have, which its clients cannot send back.

A registration that leaves one out keeps it, unless it asks to replace everything.
"""

from collections.abc import Mapping
from typing import Any

from gridseam.contracts.dso_registry import FeederSettings, Resource
from gridseam.contracts.fields import Model, build

_FIRST: dict[type, set[str]] = {
    FeederSettings: {
        *("network", "bus", "vmin", "vmax", "balanced", "substation_mw", "model", "max_segments")
    },
    Resource: {
        *("feeder", "name", "aggregator", "kind", "node", "phases", "max_mw"),
        *("ramp_mw_per_minute", "storage"),
    },
}


def with_kept(given: Model, before: Mapping[Any, Any]) -> tuple[Model, list[str]]:
    """The registration with what it keeps, and the names of those settings."""
    contract = type(given)
    unsaid = contract.model_fields.keys() - _FIRST[contract] - given.model_fields_set
    kept = {
        name: before[name]
        for name in sorted(unsaid)
        if before.get(name) not in (None, getattr(given, name))
    }
    return build(contract, **dict(given) | kept) if kept else given, list(kept)


def kept_warning(whose: str, names: list[str]) -> list[str]:
    how = "to reset what is left out, send it with replace=true (--replace)"
    return [f"kept the earlier {', '.join(names)} of {whose}; {how}"] if names else []
