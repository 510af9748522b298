"""Picks one substation of a model that has several, each of which gives a feeder of its own."""

from collections.abc import Mapping, Sequence

from gridseam.errors import InputError
from gridseam_dso.network.feeder import some_of

_MOST_LISTED = 50


def choose_source(sources: Mapping[str, Sequence[str]], wanted: str | None) -> str:
    """The key of the source that is `wanted`, or of the only one. A refusal lists them all.

    `sources` maps each source's name to the other names that it answers to, such as its bus.
    """
    if wanted is None and len(sources) == 1:
        return next(iter(sources))
    asked = (wanted or "").strip().casefold()
    found = [name for name in sources if name.casefold() == asked] or [
        name for name, others in sources.items() if asked in {o.casefold() for o in others if o}
    ]
    if len(found) == 1:
        return found[0]
    listed = some_of((_shown(*source) for source in sources.items()), _MOST_LISTED)
    if wanted is None:
        cause = f"the model has {len(sources)} sources, and a feeder has one"
    else:
        cause = f"{wanted!r} names {'several' if found else 'none'} of the model's sources"
    raise InputError.at("source", f"{cause}; choose with --source from: {listed}")


def _shown(name: str, others: Sequence[str]) -> str:
    also = ", ".join(dict.fromkeys(other for other in others if other and other != name))
    return f"{name} ({also})" if also else name
