"""Results in the terminal, and as one HTML page."""

import shutil
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from gridseam.curves import Curve
from gridseam.terminal import print_table, say
from gridseam_demo import results
from gridseam_demo.ideal.audit import Audit
from gridseam_demo.published import Published

MOST_ROWS = 30


def print_results(run: Published, audit: Audit, notes: Sequence[str], verbose: bool) -> None:
    """One screen, unless `verbose`. A check that failed is always shown."""
    say()
    if verbose:
        for title, rows in _tables(run, audit):
            _print_rows(title, rows, None if title in ("Audit", _money_title(run)) else MOST_ROWS)
    else:
        for line in results.summary(run):
            say_wrapped(line)
        failed = [row for row in results.audit_rows(audit) if row["Result"] != "ok"]
        _print_rows("Checks that failed", failed, MOST_ROWS)
        say()
    for note in (*notes, *results.cautions(run)):
        say_wrapped(f"Note: {note}")
    say()
    say(results.verdict(audit))
    if not verbose:
        say("`gridseam demo --verbose` prints every bid, award, price, payment and check.")


def _print_rows(title: str, rows: results.Rows, most: int | None) -> None:
    if rows:
        print_table(title, list(rows[0]), [list(row.values()) for row in rows], most)


def say_wrapped(line: str) -> None:
    width = min(100, shutil.get_terminal_size((100, 24)).columns)
    say(textwrap.fill(line, width, subsequent_indent="   ", break_on_hyphens=False))


def save_report(path: Path, title: str, run: Published, audit: Audit, notes: Sequence[str]) -> None:
    from gridseam import plots  # Only a report pays for importing Plotly.

    parts: dict[str, plots.page.Part] = {"Result": results.verdict(audit)}
    if remarks := [*notes, *results.cautions(run)]:
        parts["Notes"] = "\n".join(remarks)
    for name, feeder in run.feeders.items():
        curve, award = Curve.from_points(feeder.bid.points), feeder.award
        parts[f"The bid of {name}, with its award"] = plots.bid_figure(curve, award.mw, award.lmp)
    buses = [feeder.award.bus for feeder in run.feeders.values()]
    parts["LMPs by bus"] = plots.lmp_by_bus_figure({p.bus: p.lmp for p in run.prices}, buses)
    plots.save_page(path, title, parts | dict(_tables(run, audit)))


def _tables(run: Published, audit: Audit) -> Iterator[tuple[str, results.Rows]]:
    for name, feeder in run.feeders.items():
        error = feeder.bid.error_bound
        yield (
            f"Bid of {name}" + (f", within {error:.4f} $/h" if error else ""),
            results.bid_rows(feeder),
        )
    yield "Wholesale awards", results.wholesale_rows(run)
    for name, feeder in run.feeders.items():
        yield f"Awards on {name}", results.award_rows(feeder)
    if held := results.reserve_rows(run):
        yield "Reserves", held
    yield "Prices", results.price_rows(run)
    yield "Binding limits", results.limit_rows(run)
    yield _money_title(run), results.money_rows(run)
    yield "Audit", results.audit_rows(audit)


def _money_title(run: Published) -> str:
    return f"Money for the interval of {run.seconds / 60:g} minutes"
