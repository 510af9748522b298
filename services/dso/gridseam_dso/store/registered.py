"""What a resource's registration allows its offers: reactive power, prices and MW."""

import math
from collections.abc import Iterator
from typing import Any

from gridseam.contracts.dso_registry import DEFAULT_MAX_TAN_PHI, DsoRules
from gridseam.errors import Fault
from gridseam_dso.market.resources.offers import BESIDE_BLOCKS, LARGEST, Offer
from gridseam_dso.store.bulk import Found

_SIDES = "blocks", "charge_blocks"
_RATINGS = "discharge_mw", "charge_mw"
_REPRICED = "Its prices are held to the range that is registered for it"


def range_faults(offer: Offer, resource: Found, rules: DsoRules) -> Iterator[Fault]:
    """Those that `check_offer` does not find already."""
    if (most := _max_tan_phi(resource)) < abs(offer.tan_phi) <= LARGEST["tan_phi"]:
        yield Fault("tan_phi", f"must lie within ±{most:g}, unless the operator registers more")
    if (most := resource.max_mvar or 0.0) < offer.max_mvar <= LARGEST["max_mvar"]:
        yield Fault("max_mvar", f"must not exceed {most:g}, unless the operator registers more")
    least, most = _prices(resource)
    for name in BESIDE_BLOCKS.values():
        if (dearest := max(min(most, rules.price_cap), 0)) < getattr(offer, name) <= LARGEST[name]:
            unit = "$/Mvarh" if name == "mvar_price" else "$/MW an hour"
            yield Fault(name, f"must lie between 0 and {dearest:g} {unit}")
    if offer.managed and resource.storage:
        if not (offer.blocks[0].price or 0.0) <= dearest:
            yield Fault("wear_price", f"must lie between 0 and {dearest:g} $/MWh")
        yield from (
            Fault(name, f"is registered as {resource.storage[name]:g}, not {value:g}")
            for name, value in vars(offer.managed).items()
            if value != resource.storage[name]
        )
        return
    for side in _SIDES:
        for index, block in enumerate(getattr(offer, side)):
            if block.price is None:
                continue
            if not rules.price_floor <= block.price <= rules.price_cap:
                limits = f"the floor of {rules.price_floor:g} and the cap of {rules.price_cap:g}"
            elif not least <= block.price <= most:
                ends = max(least, rules.price_floor), min(most, rules.price_cap)
                limits = f"the prices registered for it, {ends[0]:g} and {ends[1]:g}"
            else:
                continue
            yield Fault(f"{side}/{index}/price", f"must lie between {limits} $/MWh")


def rating_warnings(offer: Offer, resource: Found) -> Iterator[str]:
    storage = resource.storage or {}
    for side, field in zip(_SIDES, _RATINGS, strict=True):
        rating = min(_given(resource.max_mw, math.inf), storage.get(field, math.inf))
        if (mw := sum(block.mw for block in getattr(offer, side))) > rating + 1e-9:
            what = f"{mw:g} MW{' of charge' if side == 'charge_blocks' else ''}"
            limit = f"no more than its rating of {rating:g} MW is awarded"
            yield f"{offer.resource!r} offers {what}, and {limit}"


def held_in_range(
    resource: Found, terms: dict[str, Any], is_blocked: bool
) -> tuple[dict[str, Any], list[str]]:
    """An offer's terms within a registration that came after it, and a note of each change.

    An override that blocks the resource leaves it no Mvar. A managed battery gets its blocks.
    """
    held, notes = dict(terms), []
    if abs(tan_phi := terms.get("tan_phi", 0.0)) > (most := _max_tan_phi(resource)):
        held["tan_phi"] = math.copysign(most, tan_phi)
        notes.append(f"Its tan_phi of {tan_phi:g} is held to the ±{most:g} allowed to it")
    if (mvar := terms.get("max_mvar", 0.0)) > (most := 0 if is_blocked else resource.max_mvar or 0):
        held["max_mvar"] = most
        notes.append(f"Its max_mvar of {mvar:g} is held to the {most:g} allowed to it")
        if not any(map(terms.get, _SIDES)):  # An offer of nothing at all still needs a block.
            held["blocks"] = [{"mw": 0.0, "price": 0.0}]
    least, most = _prices(resource)
    for asked in *BESIDE_BLOCKS.values(), "wear_price":
        if terms.get(asked, 0.0) > max(most, 0.0):
            held[asked] = max(most, 0.0)
            notes.append(_REPRICED)
    for side in _SIDES:
        blocks = terms.get(side, ())
        if any(not least <= b["price"] <= most for b in blocks if b.get("price") is not None):
            held[side] = [
                b if b.get("price") is None else b | {"price": min(max(b["price"], least), most)}
                for b in blocks
            ]
            notes.append(_REPRICED)
    if (wear_price := held.pop("wear_price", None)) is not None:
        held["managed"] = resource.storage
        for side, rating, price in zip(_SIDES, _RATINGS, (wear_price, 0.0), strict=True):
            mw = min([resource.storage[rating], *(block["mw"] for block in terms.get(side, ()))])
            held[side] = [{"mw": mw, "price": price}]
    return held, list(dict.fromkeys(notes))


def _max_tan_phi(resource: Found) -> float:
    return _given(resource.max_tan_phi, DEFAULT_MAX_TAN_PHI)


def _prices(resource: Found) -> tuple[float, float]:
    return _given(resource.min_price, -math.inf), _given(resource.max_price, math.inf)


def _given(value: float | None, default: float) -> float:
    return default if value is None else value
