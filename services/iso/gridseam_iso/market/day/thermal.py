"""Thermal units, in the tight formulation of Knueven, Ostrowski and Watson (2020), "On mixed-
integer programming formulations for the unit commitment problem".

Each unit has, for each hour, "on", "starts" and "stops" (0 or 1), the "segments" of its cost above
its minimum, and its "up" and "down" reserve. Arrays are by unit and hour, and flat in that order.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridseam.arrays import Flags, Floats, Indices
from gridseam.optimisation.programme import Programme
from gridseam_iso.market.day.inputs import Unit, curve_of

Terms = dict[str, sparse.sparray]
WHOLE = "on", "starts", "stops"
_QUICK_HOURS = 3


class Thermal:
    def __init__(self, units: Sequence[Unit], hours: int) -> None:
        self.units, self._shape = units, (len(units), hours)
        self._rules = [unit.commitment for unit in units if unit.commitment]
        self._each = sparse.eye_array(len(units) * hours, format="csr")
        offers = {id(offer): offer for unit in units for offer in unit.offers}
        known = {key: curve_of(offer) for key, offer in offers.items()}
        curves = [known[id(offer)] for unit in units for offer in unit.offers]
        ends = np.array([(c.mw[0], c.mw[-1] - c.mw[0], c.cost[0]) for c in curves])
        self._least, self._width, self._on_cost = ends.T.reshape(3, *self._shape)
        self._owner = np.repeat(np.arange(len(curves)), [len(c.mw) - 1 for c in curves])
        """The unit and hour of each segment."""
        segments = np.hstack([np.zeros((3, 0)), *((c.mw[:-1], c.mw[1:], c.slopes) for c in curves)])
        self._from, self._to = segments[:2] - self._least.ravel()[self._owner]
        self._price = segments[2]
        self._above = self._each[:, self._owner]
        """From segments to MW above the minimum."""
        self._min_up, self._min_down = (
            self._rule(name).clip(1, hours).astype(np.intp)
            for name in ("min_up_hours", "min_down_hours")
        )
        self._was_on, self._was_off = (self._rule("initially_on") == state for state in (1, 0))
        self._rise, self._fall = self._ramps()

    def add_to(self, programme: Programme) -> None:
        self._add_columns(programme)
        self._add_states(programme)
        self._add_warm_starts(programme)
        self._add_output_limits(programme)
        self._add_ramps(programme)

    @cached_property
    def supply(self) -> dict[str, Terms]:
        """By product, the MW of each unit and hour."""
        mw = {"on": self._shifted(self._least), "segments": self._above}
        return {"mw": mw, "up": {"up": self._each}, "down": {"down": self._each}}

    @cached_property
    def on_bounds(self) -> tuple[Flags, Flags]:
        """What must be on and what may be, by the hours before the day and by must-run."""
        since = self._rule("initial_hours") + np.arange(self._shape[1])
        may = ~(self._was_off & (since < self._rule("min_down_hours")))
        must = self._was_on & (since < self._rule("min_up_hours"))
        last_mw = np.minimum(self._stop_mw, self._rule("ramp_down_mw")) + self._least
        must[:, :1] |= self._was_on & (self._rule("initial_mw") > last_mw[:, :1] + 1e-6)
        return must | (may & (self._rule("must_run") == 1)), may

    def hold(self, programme: Programme, must: Flags, may: Flags) -> None:
        programme.set_bounds("on", must.ravel(), may.ravel())

    def rounded_up(self, on: Floats) -> Flags:
        """On wherever a relaxed schedule is on at all, and through rests that are too short."""
        rounded = on.reshape(self._shape) > 1e-6
        for row, was_on, rule in zip(rounded, self._was_on[:, 0], self._rules, strict=True):
            hours = np.flatnonzero(np.append(was_on, row)) - 1
            for last, again in pairwise(hours):
                row[last + 1 : again] = again - last <= rule.min_down_hours
        return rounded

    def quick_and_worth_starting(self, lmp: Floats) -> Flags:
        """Where a unit with a short minimum up time would cover its costs at full output."""
        above = self._above @ (self._price * (self._to - self._from))
        cost = self._on_cost + above.reshape(self._shape)
        return np.asarray(
            (self._min_up <= _QUICK_HOURS) & (lmp * (self._least + self._width) > cost)
        )

    def costs(self, programme: Programme) -> Floats:
        """By unit, for the day."""
        flat = {name: programme.values(name) for name in (*WHOLE, "up", "down")}
        hourly = self._above @ (self._price * programme.values("segments"))
        hourly += sum(cost.ravel() * flat[name] for name, cost in self._hourly_costs.items())
        _, start, saving = self._warm_starts
        hourly -= np.bincount(start, saving * programme.values("warm starts"), len(hourly))
        return np.asarray(hourly.reshape(self._shape).sum(axis=1))

    @cached_property
    def _hourly_costs(self) -> dict[str, Floats]:
        coldest = np.array([rule.start_cost(10**9) for rule in self._rules])
        return {
            "on": self._on_cost,
            "starts": np.broadcast_to(coldest[:, None], self._shape),
            "stops": np.zeros(self._shape),
            "up": self._offered("up_price"),
            "down": self._offered("down_price"),
        }

    def _add_columns(self, programme: Programme) -> None:
        most = {
            name: np.minimum(self._offered(f"{name}_mw"), self._width) for name in ("up", "down")
        }
        for name, cost in self._hourly_costs.items():
            upper = most.get(name, self._has_history).ravel()
            programme.add_columns(name, 0.0, upper, cost.ravel())
        self.hold(programme, *self.on_bounds)
        programme.add_columns("segments", 0.0, self._to - self._from, self._price)
        for name, mw in most.items():
            terms = {name: self._each, "on": self._shifted(-mw)}
            _add(programme, f"{name} offers", terms, (mw > 0) & (mw < self._width))
        terms = {"down": self._each, "segments": -self._above}
        _add(programme, "room below", terms, most["down"] > 0)

    def _add_states(self, programme: Programme) -> None:
        """On, starts and stops agree, and keep minimum up and down times (Rajan and Takriti)."""
        each, known = self._each, self._has_history
        terms = {"on": each - self._shifted(1.0, 1), "starts": -each, "stops": each}
        before = (self._was_on & (np.arange(self._shape[1]) == 0))[known]
        programme.add_rows("states", _only(terms, known), before, before)
        for name, hours, way in ("starts", self._min_up, -1.0), ("stops", self._min_down, 1.0):
            lags = range(hours.max(initial=1))
            recent = sum((self._shifted(lag < hours, lag) for lag in lags), 0 * each)
            programme.add_rows(
                f"time since {name}", {name: recent, "on": way * each}, upper=way > 0
            )

    @cached_property
    def _warm_starts(self) -> tuple[Indices, Indices, Floats]:
        """Each pair of a stop and a later start that costs less than a cold one, and the saving.

        The stops before the day, one for each unit, are counted after those of the day.
        """
        (count, hours), pairs = self._shape, []
        for index, rule in enumerate(self._rules):
            first, coldest = index * hours, rule.start_cost(10**9)
            for rest in range(max(rule.min_down_hours, 1), hours):
                if saving := coldest - rule.start_cost(rest):
                    pairs += [(t, t + rest, saving) for t in range(first, first + hours - rest)]
            for hour in range(hours if rule.initially_on is False else 0):
                if saving := coldest - rule.start_cost(rule.initial_hours + hour):
                    pairs.append((count * hours + index, first + hour, saving))
        stop, start, savings = np.array(pairs).reshape(-1, 3).T
        return stop.astype(np.intp), start.astype(np.intp), savings

    def _add_warm_starts(self, programme: Programme) -> None:
        """Every start is charged as cold, and earns a saving if it is matched with a stop."""
        stop, start, saving = self._warm_starts
        programme.add_columns("warm starts", 0.0, 1.0, -saving)
        size = self._least.size
        each = sparse.eye_array(size + len(self.units), format="csr")
        for name, hour in ("starts", start), ("stops", stop):
            used = np.unique(hour)
            terms = {"warm starts": each[used][:, hour], name: -each[used][:, :size]}
            programme.add_rows(f"matched {name}", terms, upper=used >= size)

    def _add_output_limits(self, programme: Programme) -> None:
        """Output, and each segment of it, is limited by the hours since a start and to a stop."""
        width, longest = self._width, int(self._min_up.max(initial=1))
        after, before = [self._start_mw], [np.minimum(self._stop_mw, self._rule("ramp_down_mw"))]
        while len(after) < longest and (after[-1] < width).any():
            after.append(np.minimum(np.roll(after[-1], 1, 1) + self._rise, width))
        while len(before) < longest and (before[-1] < width).any():
            before.append(np.minimum(np.roll(before[-1] + self._fall, -1, 1), width))
        segments = {"segments": sparse.eye_array(len(self._owner), format="csr")}
        self._add_limit(programme, segments, self._owner, self._from, self._to, after, before)
        held = np.flatnonzero(self._offered("up_mw") > 0)
        terms = {"segments": self._above[held], "up": self._each[held]}
        most = width.ravel()[held]
        self._add_limit(programme, terms, held, 0 * most, most, after, [self._stop_mw])

    def _add_limit(
        self,
        programme: Programme,
        terms: Terms,
        owner: Indices,
        low: Floats,
        high: Floats,
        after: Sequence[Floats],
        before: Sequence[Floats],
    ) -> None:
        """`terms`, the MW from `low` to `high` above a minimum, are at most `high - low` while on,
        less what is out of reach `after[i]` hours after a start or `before[j]` before the last.

        One row holds both losses only where the minimum up time keeps that start and stop apart.
        Elsewhere two rows each take one loss in full, and of the other what exceeds it.
        """
        lost = {
            name: high - np.array([mw.ravel()[owner] for mw in reach]).clip(low, high)
            for name, reach in (("starts", after), ("stops", before))
        }
        min_up, row = self._min_up.repeat(self._shape[1])[owner], np.arange(len(owner))
        span = {
            name: ((loss > 0) * np.arange(1, len(loss) + 1)[:, None]).max(axis=0).clip(max=min_up)
            for name, loss in lost.items()
        }
        clash = span["starts"] + span["stops"] > min_up
        for full, rest, rows in ("starts", "stops", row >= 0), ("stops", "starts", clash):
            step, left = np.arange(len(lost[rest]))[:, None], min_up - span[full]
            excess = (lost[rest] - lost[full][span[full] - 1, row]).clip(min=0) * (span[full] > 0)
            losses = {
                full: lost[full] * (np.arange(len(lost[full]))[:, None] < span[full]),
                rest: np.where(step < left, lost[rest], excess * (step == left)),
            }
            limit = {**terms, "on": self._picked(low - high, owner, 0)}
            for name, loss in losses.items():
                lags = [lag if name == "starts" else -1 - lag for lag in range(len(loss))]
                parts = [self._picked(mw, owner, lag) for mw, lag in zip(loss, lags, strict=True)]
                limit[name] = sum(parts[1:], parts[0])
            _add(programme, "output limits", limit, rows)

    def _add_ramps(self, programme: Programme) -> None:
        """Between two hours on, output and reserve move by a ramp at most (Damci-Kurt et al.)."""
        rise, fall, shifted = self._rise, self._fall, self._shifted
        change = self._above - shifted(1.0, 1) @ self._above
        terms = {"on": shifted(-rise), "starts": shifted(rise - self._start_mw)}
        terms |= {"segments": change, "up": self._each}
        _add(programme, "ramps up", terms, rise < self._width)
        last_mw = _earlier(np.minimum(self._stop_mw, self._rule("ramp_down_mw")))
        terms = {"on": shifted(-fall), "starts": shifted(fall), "stops": shifted(-last_mw)}
        terms |= {"segments": -change, "down": self._each}
        _add(programme, "ramps down", terms, fall < _earlier(self._width))

    def _ramps(self) -> tuple[Floats, Floats]:
        """The most by which MW above the minimum rise and fall into each hour, from 0 into the
        first. Where no output could follow the hours' ranges, a ramp is stretched just enough."""
        low = high = initial = np.where(self._was_on, self._rule("initial_mw"), np.nan)
        up, down = self._rule("ramp_up_mw"), self._rule("ramp_down_mw")
        rises, falls = [], []
        for least, width in zip(self._least.T[..., None], self._width.T[..., None], strict=True):
            rises.append(np.fmax(up, least - high))
            falls.append(np.fmax(down, low - least - width))
            low, high = np.fmax(low - falls[-1], least), np.fmin(high + rises[-1], least + width)
        moved = np.diff(self._least, prepend=initial)
        rise = np.fmin(np.hstack(rises) - moved, self._width)
        fall = np.fmin(np.hstack(falls) + moved, _earlier(self._width))
        return rise, fall

    @cached_property
    def _start_mw(self) -> Floats:
        most = np.minimum(self._rule("start_mw") - self._least, self._rule("ramp_up_mw"))
        return np.asarray(most.clip(0, self._width))

    @cached_property
    def _stop_mw(self) -> Floats:
        return np.asarray((self._rule("stop_mw") - self._least).clip(0, self._width))

    @cached_property
    def _has_history(self) -> Flags:
        return np.asarray(self._was_on | self._was_off | (np.arange(self._shape[1]) > 0))

    def _rule(self, name: str) -> Floats:
        """As a column, with NaN for None."""
        return np.array([getattr(rule, name) for rule in self._rules], float)[:, None]

    def _offered(self, name: str) -> Floats:
        values = [getattr(offer, name) for unit in self.units for offer in unit.offers]
        return np.array(values, float).reshape(self._shape)

    def _shifted(self, factors: ArrayLike, lag: int = 0) -> sparse.csr_array:
        """For each unit and hour, its factor times the unit's column of `lag` hours before."""
        flat = np.broadcast_to(np.asarray(factors, float), self._shape).ravel()
        return self._picked(flat, np.arange(len(flat)), lag)

    def _picked(self, factors: Floats, owner: Indices, lag: int) -> sparse.csr_array:
        hour = owner % self._shape[1] - lag
        row = np.flatnonzero((hour >= 0) & (hour < self._shape[1]) & (abs(factors) > 1e-9))
        shape = len(owner), self._least.size
        return sparse.csr_array((factors[row], (row, owner[row] - lag)), shape)


def _earlier(values: Floats) -> Floats:
    return np.pad(values[:, :-1], [(0, 0), (1, 0)])


def _only(terms: Mapping[str, sparse.sparray], rows: Flags) -> Terms:
    return {name: sparse.csr_array(matrix)[rows.ravel()] for name, matrix in terms.items()}


def _add(programme: Programme, name: str, terms: Terms, rows: Flags) -> None:
    """These rows of `terms <= 0`."""
    programme.add_rows(name, _only(terms, rows), upper=0.0)
