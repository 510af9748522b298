"""A day's steps as they happen, and its result on one screen."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby
from statistics import fmean
from typing import Any

from gridseam.terminal import progress, say
from gridseam_demo.day.audit import DayAudit, audit_day
from gridseam_demo.day.trading import PublishedDay, TradingDay
from gridseam_demo.showing import say_wrapped
from gridseam_demo.steps import Tell


def trade_and_audit(trading: TradingDay, tell: Tell) -> tuple[PublishedDay, DayAudit]:
    day, hours = trading.day, trading.hours
    tell(f"Operators forecast their load, and aggregators their sun, for {day.date}")
    trading.prepare()
    tell("The day's gates close. Each DSO bids a few plans an hour, and nameless stores")
    trading.bid()
    tell("The ISO commits its units. Each DSO schedules its resources at the MW awarded")
    trading.market.iso.clear_day(day.date)
    trading.wait_until_scheduled()
    tell(f"The day comes, in {len(hours)} intervals. Real time settles only the differences")
    trading.expect(day.actual)
    with progress("Real time") as show:
        for done, hour in enumerate(hours):
            show(done / len(hours))
            trading.trade(hour)
    tell("The audit solves the day as one operator who knows everything")
    run = PublishedDay.fetch(trading)
    return run, audit_day(trading, run)


def document(run: PublishedDay, audit: DayAudit, notes: Sequence[str]) -> dict[str, Any]:
    costs = {"day_ahead": audit.ahead, "real_time": audit.real_time}
    return {
        "day": str(run.day.day),
        "time_zone": run.day.time_zone,
        "hours": [hour.model_dump(mode="json") for hour in run.day.hours],
        "on": {name: [on[name] for on in run.on] for name in run.on[0]},
        "series": dict(_series(run)),
        "make_whole": {name: float(amount) for name, amount in run.report.make_whole.items()},
        "audit": {
            "passed": audit.passed,
            **{key: asdict(own) for key, own in costs.items()},
            "checks": [asdict(check) | {"passed": check.passed} for check in audit.checks],
        },
        "notes": list(notes),
    }


def print_results(trading: TradingDay, run: PublishedDay, audit: DayAudit, verbose: bool) -> None:
    clocks = [trading.on_the_clock(hour) for hour in trading.hours]
    series = dict(_series(run))
    width = max(map(len, series))
    say(f"\n{'Two-hour means, from':{width}}" + "".join(f"{x:5}h" for x in range(0, 24, 2)))
    for name, values in series.items():
        pairs = groupby(zip(clocks, values, strict=True), lambda pair: pair[0] // 2)
        means = (fmean(value for _, value in pair) for _, pair in pairs)
        say(f"{name:{width}}" + "".join(f"{round(mean, 1) + 0.0:6.1f}" for mean in means))
    say()
    for name in run.on[0]:
        runs = groupby(zip(clocks, [on[name] for on in run.on], strict=True), lambda pair: pair[1])
        spans = [[clock for clock, _ in hours] for is_on, hours in runs if is_on]
        when = " and ".join(f"from {span[0]}:00 to {span[-1] + 1}:00" for span in spans)
        paid = run.report.make_whole.get(name)
        whole = f", and is made whole by {paid:,} $" if paid else ""
        say_wrapped(f"{name} is committed {when or 'in no hour'}{whole}.")
    say(f"\n{'Cost of the day ($)':20}{'Market':>12}{'All-knowing operator':>24}{'Difference':>14}")
    for name, costs in ("Day-ahead", audit.ahead), ("Real time", audit.real_time):
        more = round(costs.market - costs.ideal, 2) + 0.0
        say(f"{name:20}{costs.market:12,.2f}{costs.ideal:24,.2f}{more:14,.2f}")
    say("That operator keeps the same units on. For real time, it knew the weather beforehand.")
    say()
    for note in trading.market.case.notes:
        say_wrapped(f"Note: {note}")
    for check in audit.checks:
        if verbose or not check.passed:
            result = "ok" if check.passed else "FAILED"
            say(f"{result}: {check.subject}, {check.claim} (off by {check.gap:.2g} {check.unit})")
    verdict = "passed: the ledgers agree to the cent" if audit.passed else "FAILED"
    say(f"The audit of {len(audit.checks)} checks {verdict}.")


def _series(run: PublishedDay) -> Iterator[tuple[str, list[float]]]:
    yield "LMP a day ahead ($/MWh)", [hour.mean_lmp or 0.0 for hour in run.day.hours]
    yield "LMP in real time", [hour.real_time_lmp or 0.0 for hour in run.day.hours]
    for key in run.ahead[0].awards:
        if key[0] == "feeder":
            yield f"{key[1]} sells ahead (MW)", [hour.awards[key].mw for hour in run.ahead]
            yield f"{key[1]} in real time", [hour.awards[key].mw for hour in run.real_time]
    for key, award in run.ahead[0].resources.items():
        if award.state_of_charge_mwh is not None:
            held = [hour.resources[key].state_of_charge_mwh or 0.0 for hour in run.ahead]
            yield f"{' '.join(key)} plan (MWh)", held
