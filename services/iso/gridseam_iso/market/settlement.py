"""Who pays whom: every MW at its bus's LMP, and the congestion rent to an account of its own."""

from collections.abc import Sequence
from decimal import Decimal

from gridseam.money import Entry, dollars, payment, total
from gridseam_iso.market.results import Award, Clearing

LOAD = "@load"
FILE_GENERATORS = "@generators"
"""Holds for the grid file's generators that nobody has registered."""
CONGESTION = "@congestion"
IMBALANCE = "@imbalance"
"""The other side of metered deviations, and of injection that no load took."""


def settle(clearing: Clearing, awards: Sequence[tuple[str, Award]], seconds: int) -> list[Entry]:
    """Entries that sum to zero. `awards` are all of the clearing's, each with its account."""
    entries = [
        Entry(account, "energy", payment(a.mw, a.lmp, seconds), a.name, a.mw, a.lmp)
        for account, a in awards
        if a.mw
    ]
    served_mw = clearing.grid.load_mw + clearing.grid.shunt_mw - clearing.shortage_mw
    for account, taken_mw in (LOAD, served_mw), (IMBALANCE, clearing.surplus_mw):
        if taken_mw.any():
            mw, per_hour = -float(taken_mw.sum()), -float(taken_mw @ clearing.lmp)
            price = per_hour / mw if mw else None
            entries.append(Entry(account, "energy", dollars(per_hour, seconds), "", mw, price))
    if rent := -total(entries):
        entries.append(Entry(CONGESTION, "congestion", rent))
    return entries


def settle_reading(
    account: str, award: Award, metered_mw: float, earlier_mw: float | None, seconds: int
) -> list[Entry]:
    """Bring what a resource is paid to its metered MW at the LMP, by two more entries.

    The amount is a difference of rounded totals, so no run of corrections can drift by a cent.
    """
    booked_mw = award.mw if earlier_mw is None else earlier_mw
    kind = "deviation" if earlier_mw is None else "correction"
    amount = payment(metered_mw, award.lmp, seconds) - payment(booked_mw, award.lmp, seconds)
    mw = metered_mw - booked_mw
    if not mw:
        return []
    return [
        Entry(account, kind, amount, award.name, mw, award.lmp),
        Entry(IMBALANCE, kind, Decimal(0) - amount, award.name, -mw, award.lmp),
    ]
