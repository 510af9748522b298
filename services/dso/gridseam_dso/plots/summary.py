"""The words with which a study's report opens and closes."""

from collections.abc import Iterator
from datetime import timedelta

from gridseam.plots.page import Headlines, Part
from gridseam_dso.plots.wording import counted, limit_title, money, number, percent, place_of
from gridseam_dso.studies.comparison import Comparison
from gridseam_dso.studies.results import Study

_MODELS = {
    "lossless": "A linear model with no losses, for gridseam and both comparisons. It can miss "
    "true voltages by several percent; the ac model checks every hour by power flow.",
    "ac": "AC power flow with losses, for gridseam and both comparisons.",
}


def period(study: Study) -> str:
    last = study.starts[-1] + timedelta(hours=float(study.hours[-1]), seconds=-1)
    days = (time.astimezone(study.zone) for time in (study.starts[0], last))
    return " to ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in days))


def to_a_year(study: Study) -> float:
    """A leap year is a year as it is."""
    hours = float(study.hours.sum())
    return 1.0 if 8759.99 < hours < 8784.01 else 8760 / hours


def summary(study: Study, compared: Comparison) -> Iterator[Part]:
    ours, free, hours = compared.gridseam, compared.ignoring_the_feeder, float(study.hours.sum())
    lost, scale = compared.value_lost, to_a_year(study)
    against = "more than" if lost > -0.005 else "less than"
    yield Headlines(
        {
            "of value from the resources under gridseam": money(ours.value),
            f"{against} under fixed export limits": money(abs(lost)),
            "of broken limits if the feeder is ignored": counted(free.violation_hours, "hour"),
        }
    )
    yearly = f" At that rate a year would give {money(ours.value * scale)}." * (scale != 1)
    yield (
        f"This study runs {counted(len(study.offers), 'resource')} on one feeder through "
        f"{counted(hours, 'hour')} of wholesale prices. gridseam shares the feeder's room among "
        f"them hour by hour, and they add {money(ours.value)}: what their energy is worth at the "
        f"wholesale price, less what it costs them.{yearly}"
    )
    if free.violation_hours:
        unsafe = (
            f"{counted(free.violation_hours, 'hour')}, or {percent(free.violation_hours, hours)}"
        )
        ignoring = f"would break its limits in {unsafe} of the time"
    else:
        ignoring = "would break no limit"
    if lost >= 0.005:
        share = f", or {percent(lost, ours.value)} of the value" * (ours.value >= lost - 0.005)
        fixed = f"would lose {money(lost)}{share}"
    else:
        fixed = "would lose nothing" if lost > -0.005 else f"would gain {money(-lost)}"
    yield (
        f"Utilities do one of two things today. Ignoring the feeder {ignoring}. "
        f"Fixed export and import limits that are safe in every hour {fixed}."
    )
    if ours.violation_hours:
        yield (
            f"gridseam itself leaves limits broken in {counted(ours.violation_hours, 'hour')}, "
            "because it never curtails must-run output or a renewable that has no price. Fixed "
            "limits do curtail them. Give such a renewable a price to compare like with like."
        )
    if study.limits:
        longest, place = study.limits[0], place_of(study.limits[0].name).title
        alike = (each.name for each in study.limits if each.hours == longest.hours)
        title = limit_title(name for name in alike if place_of(name).title == place)
        yield (
            f"The limit that most often holds resources back is the {title[0].lower()}{title[1:]}, "
            f"in {counted(longest.hours, 'hour')}."
        )
    else:
        yield "No limit of the feeder holds a resource back."
    if study.rules.model == "lossless":
        yield "These figures come from a simplified model of the feeder, which has no losses."
    if study.relaxed_limits and not ours.violation_hours:
        yield (
            f"The feeder's own load already breaks {counted(len(study.relaxed_limits), 'limit')} "
            "at times. Here, safe means making none of those worse."
        )


def assumptions(study: Study) -> Iterator[Part]:
    rules, lmp, series = study.rules, study.lmp, study.series
    location = f"At {study.prices.location}, from" if study.prices.location else "From"
    load = f"{number(study.feeder.firm_load.sum().real)} MW in the feeder's file"
    if study.shapes is not None:
        load += ", following its load shapes"
    elif series is not None and series.load is not None:
        load += f", scaled by {number(min(series.load))} to {number(max(series.load))} over time"
    else:
        load += ", in every hour"
    set_limits = {
        f"voltage at least {rules.vmin} pu": rules.vmin is not None,
        f"voltage at most {rules.vmax} pu": rules.vmax is not None,
        f"{rules.substation_mw} MW at the substation": rules.substation_mw is not None,
        "balanced phases at the feeder's head": rules.balanced,
        **{f"{mw} MW on {name}": True for name, mw in rules.branch_mw.items()},
    }
    stated = {
        "Prices": f"{location} {money(lmp.min())} to {money(lmp.max())} a MWh, with a mean of "
        f"{money(study.hours @ lmp / study.hours.sum())}. The feeder is too small to move them. "
        "$ stands for the currency of the price file.",
        "The feeder's own load": f"{load}. Its energy is not counted in the value. With it, the "
        f"surplus is {money(study.surplus)}.",
        "Resources": "They offer their true costs and do as they are told. One with no series "
        "of availability is always available. "
        "The value is that of energy: no capacity, reserves, tariffs or capital costs.",
        "Model": _MODELS[rules.model],
        "Limits": "The ratings and voltage limits of the feeder's file"
        + "".join(f"; {text}" for text, is_set in set_limits.items() if is_set)
        + ". A rating is that of one phase.",
        "Fixed limits": "They share the room by proportional fairness, and leave none unused. "
        "They hold even at hours when a resource is not available, and a resource that would "
        "relieve a limit is not counted on. Limits by season or for a whole site could lose less.",
    }
    if rules.overload_price:
        stated["Overloads"] = (
            f"Relief is paid {money(rules.overload_price)} a MWh, which the value does not count."
        )
    for topic, text in stated.items():
        yield f"{topic}: {text}"
    for note in *study.prices.notes, *study.notes, *study.feeder.notes:
        yield f"Note: {note}."
