"""Tables of offers, and of the recent prices that reserves are planned for."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterable
from dataclasses import fields, replace
from typing import Any, cast

from gridseam.errors import Fault, InputError
from gridseam.files.periods import Period, TimedTable, Timing, read_timed
from gridseam.files.tables import Column, Row, Table, read_table
from gridseam.files.text import Source
from gridseam.input_limits import MAX_BLOCKS, MAX_OFFERS
from gridseam_dso.files.nodes import (
    NODE,
    PHASES,
    ConnectionCheck,
    connection_check,
    phases_of,
    restore_nodes,
)
from gridseam_dso.market.reserves.columns import stock_of
from gridseam_dso.market.resources.offers import (
    BESIDE_BLOCKS,
    LARGEST,
    Block,
    Kind,
    ManagedStorage,
    Offer,
    Stock,
    battery_faults,
    check_offer,
)
from gridseam_dso.network.feeder import Feeder

log = logging.getLogger(__name__)

RESOURCE_COLUMNS = (
    *("max_mw", "ramp_mw_per_minute", "max_charge_mw", "capacity_mwh", "min_mwh", "initial_mwh"),
    *("charge_efficiency", "discharge_efficiency"),
    *("must_run_mw", "max_tan_phi", "min_price", "max_price"),
)
"""What an offers file may also hold, so that it serves to register its resources."""
_OF_A_BATTERY = [part.name for part in fields(ManagedStorage)]
_OFFER_COLUMNS = (
    Column("resource", most=(MAX_OFFERS, "offers")),
    Column("kind"),
    NODE,
    PHASES,
    Column("mw", "number", also=("p_mw", "power_mw", "quantity_mw")),
    Column("price", "number", may_be_empty=True),
    Column("tan_phi", "number", optional=True),
    Column("min_mw", "number", optional=True),
    Column("charge_mw", "number", optional=True),
    Column("charge_price", "number", optional=True),
    *(Column(name, "number", optional=True) for pair in BESIDE_BLOCKS.items() for name in pair),
    Column("wear_price", "number", optional=True),
    Column("daily_mwh", "number", optional=True),
    *(Column(name, "number", optional=True) for name in RESOURCE_COLUMNS),
)
_UNPRICED_COLUMNS = [replace(c, optional=True) if c.name == "price" else c for c in _OFFER_COLUMNS]
_RESERVE_PRICE_COLUMNS = (
    Column("lmp", "number", also=("energy_price",)),
    Column("up_price", "number"),
    Column("down_price", "number"),
    Column("interval", optional=True),
)


def read_offers(
    source: Source,
    feeder: Feeder | None = None,
    check: Callable[[Offer], Iterable[Fault]] = lambda offer: (),
    *,
    priced: bool = True,
) -> tuple[Offer, ...]:
    """One offer for each resource, from a path or an upload with one row for each block.

    With a feeder, nodes and phases are checked too. `check` adds the caller's own rules; its
    faults are placed as those of `check_offer` are, and reported by line with the rest. Unless
    `priced`, as for envelopes, prices may be left out, and all are taken as zero.
    """
    table = read_table(source, _OFFER_COLUMNS if priced else _UNPRICED_COLUMNS)
    for row in [] if priced else table.rows:
        _drop_prices(row)
    restore_nodes(table, feeder)
    offers = _offers(table.rows, table, connection_check(feeder), check)
    table.raise_faults()
    unused = [name for name in RESOURCE_COLUMNS if any(_ignores(row, name) for row in table.rows)]
    if unused and table.source:
        cause = "ignored here, since only a DSO service keeps a resource's own limits"
        log.warning("%s: %s: %s", table.source, ", ".join(unused), cause)
    return tuple(offers)


def read_reserve_prices(source: Source) -> list[tuple[float, ...]]:
    """Rows of a recent `lmp`, `up_price` and `down_price`, from a path or an upload."""
    table = read_table(source, _RESERVE_PRICE_COLUMNS)
    names = [column.name for column in _RESERVE_PRICE_COLUMNS if column.holds == "number"]
    for row in table.rows:
        for name in names:
            least, most = -LARGEST["price"] * (name == "lmp") + 0, LARGEST["price"]
            if not least <= row.number(name) <= most:
                table.fault(row, name, f"must lie between {least:,.0f} and {most:,.0f}")
    table.raise_faults()
    return [tuple(map(row.number, names)) for row in table.rows]


def read_timed_offers(
    content: bytes,
    timing: Timing,
    names: Container[str],
    registered: Callable[[str], dict[str, Any]],
    check: Callable[[Offer], Iterable[Fault]],
) -> tuple[TimedTable, dict[Period, list[Offer]]]:
    """An upload's offers for each period. `registered` gives a name's columns, or raises."""
    columns = [
        replace(c, optional=True) if c.name in ("kind", "node") else c for c in _OFFER_COLUMNS
    ]
    timed = read_timed(content, columns, timing, names)
    table = timed.table
    known: dict[str, dict[str, Any]] = {}
    for row in table.rows:
        if (name := row.text("resource")) not in known:
            try:
                known[name] = registered(name)
            except InputError as error:
                known[name] = {}
                table.fault(row, "resource", error.faults[0].cause)
        for column, value in known[name].items():
            if column in ("kind", "node") or "wear_price" in row.values:
                row.values.setdefault(column, value)
    restore_nodes(table, None)
    offers = {
        period: _offers([row for row in rows if row.text("kind")], table, lambda *_: (), check)
        for period, rows in timed.periods.items()
    }
    table.raise_faults()
    if "price" not in table.columns:
        every = (offer for each in offers.values() for offer in each)
        if free := next((o for o in every if any(b.price is None for b in o.blocks)), None):
            timed.warnings.append(f"MW with no price, as of {free.resource!r}, are must-take")
    return timed, offers


def _offers(
    block_rows: list[Row],
    table: Table,
    connection_faults: ConnectionCheck,
    check: Callable[[Offer], Iterable[Fault]],
) -> list[Offer]:
    by_resource = defaultdict(list)
    for row in block_rows:
        by_resource[row.text("resource")].append(row)
    offers = []
    for rows in by_resource.values():
        if table.hopeless:
            break
        offer, origins = _offer(rows, table)
        misplaced = connection_faults(offer.node, offer.phases)
        for fault in *check_offer(offer), *misplaced, *check(offer):
            block, _, field = fault.place.rpartition("/")
            column = f"charge_{field}" if block.startswith("charge_") else field
            table.fault(origins.get(block or field, rows[0]), column, fault.cause)
        offers.append(offer)
    return offers


def _offer(rows: list[Row], table: Table) -> tuple[Offer, dict[str, Row]]:
    """A resource's offer, and the row that each of its blocks, Mvar and reserves came from."""
    first = rows[0]
    kind = _kind(first)
    if len(rows) > MAX_BLOCKS:
        table.fault(rows[MAX_BLOCKS], "", f"more than the limit of {MAX_BLOCKS:,} blocks")
    _check_agreement(rows, table)
    blocks: list[Block] = []
    charge_blocks: list[Block] = []
    origins = {name: _stating(name, rows, table) for pair in BESIDE_BLOCKS.items() for name in pair}
    beside: dict[str, Any] = {n: row.number(n) for n, row in origins.items() if n in row.values}
    for size, asked in BESIDE_BLOCKS.items():
        if beside.get(asked) and size not in beside:
            table.fault(origins[asked], size, f"is empty, so {asked} prices nothing")
    for row in rows:
        mw, price = row.number("mw"), row.optional_number("price")
        if "wear_price" in row.values:
            price, charge = row.number("wear_price"), _managed_charge_block(row, table)
        else:
            charge = _charge_block(row, table)
        if charge:
            origins[f"charge_blocks/{len(charge_blocks)}"] = row
            charge_blocks.append(charge)
        if not (charge or beside.get("max_mvar")) or mw or price is not None:
            origins[f"blocks/{len(blocks)}"] = row
            blocks.append(Block(mw, price))
    offer = Offer(
        resource=first.text("resource"),
        kind=cast(Kind, kind),
        node=first.text("node"),
        blocks=tuple(blocks),
        phases=phases_of(first),
        tan_phi=first.optional_number("tan_phi") or 0.0,
        charge_blocks=tuple(charge_blocks),
        min_injection_mw=_must_run(rows, table),
        managed=_managed(_stating("wear_price", rows, table), table),
        daily_mwh=_stating("daily_mwh", rows, table).optional_number("daily_mwh"),
        **beside,
    )
    if (offer.up_mw or offer.down_mw) and kind == "storage" and offer.managed is None:
        offer = replace(offer, stock=_stock(_stating("capacity_mwh", rows, table), table))
    return offer, origins


def _managed(row: Row, table: Table) -> ManagedStorage | None:
    if "wear_price" not in row.values:
        return None
    given = {name: row.number(name) for name in _OF_A_BATTERY if name in row.values}
    if "capacity_mwh" not in given:
        table.fault(row, "capacity_mwh", "is empty, but a battery with a wear_price needs one")
        return None
    return ManagedStorage(**{"initial_mwh": given.get("min_mwh", 0.0)} | given)


def _stock(row: Row, table: Table) -> Stock | None:
    """Of a battery that has prices of its own and states its energy."""
    given = {name: row.number(name) for name in _OF_A_BATTERY if name in row.values}
    if "capacity_mwh" not in given:
        return None
    battery = ManagedStorage(**{"initial_mwh": given.get("min_mwh", 0.0)} | given)
    for fault in (faults := list(battery_faults(battery))):
        table.fault(row, fault.place, fault.cause)
    return None if faults else stock_of(battery)


def _managed_charge_block(row: Row, table: Table) -> Block | None:
    for column in "price", "charge_price":
        if column in row.values:
            table.fault(row, column, "must be empty, as wear_price makes this a managed battery")
    mw = row.optional_number("charge_mw")
    return Block(row.number("mw") if mw is None else mw, 0.0) if _kind(row) == "storage" else None


def _ignores(row: Row, column: str) -> bool:
    needs_energy = {"wear_price", "up_mw", "down_mw"} & row.values.keys()
    return column in row.values and not (column in _OF_A_BATTERY and needs_energy)


def _stating(column: str, rows: list[Row], table: Table) -> Row:
    """The row that gives a value of the whole resource, which may stand on one row or on all."""
    if len(rows) == 1:
        return rows[0]
    first, *others = [row for row in rows if row.optional_number(column) is not None] or rows[:1]
    for row in others:
        if row.number(column) != (value := first.number(column)):
            table.fault(row, column, f"differs from the {value:g} on {first.place}")
    return first


def _check_agreement(rows: list[Row], table: Table) -> None:
    def settings(row: Row) -> dict[str, object]:
        return {
            "kind": _kind(row),
            "node": row.text("node").casefold(),
            "phases": phases_of(row),
            "tan_phi": row.optional_number("tan_phi") or 0.0,
        }

    for row in rows[1:]:
        first = settings(rows[0])
        for column, value in settings(row).items():
            if value != first[column]:
                stated = f"{row.text('resource')!r} has {first[column]!r} on {rows[0].place}"
                table.fault(row, column, f"{stated} and {value!r} here; its rows must agree")


def _drop_prices(row: Row) -> None:
    """Storage with no price at all also charges, at its `mw` unless it states `charge_mw`."""
    if "wear_price" not in row.values:
        is_two_way = _kind(row) == "storage" and "price" not in row.values
        if is_two_way or row.values.get("charge_mw") or "charge_price" in row.values:
            row.values["charge_price"] = 0.0
        row.values["price"] = 0.0


def _charge_block(row: Row, table: Table) -> Block | None:
    mw, price = row.optional_number("charge_mw"), row.optional_number("charge_price")
    if price is None:
        if mw:
            table.fault(row, "charge_price", "is empty, but charge_mw needs a price")
        return None
    if _kind(row) != "storage":
        table.fault(row, "charge_price", "only storage charges")
        return None
    return Block(row.number("mw") if mw is None else mw, price)


def _must_run(rows: list[Row], table: Table) -> float:
    """`min_mw` is the whole resource's, so it may stand on one row or on all."""
    stated = [row for row in rows if row.optional_number("min_mw")]
    if not stated:
        return -math.inf
    least, offered = stated[0].number("min_mw"), sum(row.number("mw") for row in rows)
    if _kind(stated[0]) != "generator":
        table.fault(stated[0], "min_mw", "only a generator has a must-run minimum")
    elif not 0 <= least <= offered + 1e-9:
        table.fault(stated[0], "min_mw", f"must lie between 0 and the {offered:g} MW offered")
    for row in stated:
        if row.number("min_mw") != least:
            table.fault(row, "min_mw", f"differs from the {least:g} on {stated[0].place}")
    return least


def _kind(row: Row) -> str:
    return row.text("kind").casefold()
