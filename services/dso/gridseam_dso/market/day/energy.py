"""The rows that tie a day's intervals together: states of charge, and daily energy limits.

    state[t] = state[t - 1] + hours[t] * (charge * charge_efficiency - discharge / efficiency)
    min_mwh <= state[t] <= capacity_mwh,  and the day ends with at least initial_mwh
    charge / charge_mw + discharge / mw <= 1
    sum of hours[t] * MW <= daily_mwh

At a negative price a battery gains by wasting energy. The third row lets it do so only as a real
one can: it charges for a part of the interval, and discharges for the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from gridseam.arrays import Flags, Floats
from gridseam.errors import InputError
from gridseam.optimisation.programme import Programme
from gridseam_dso.market.resources.blocks import Blocks
from gridseam_dso.market.resources.offers import ManagedStorage, Offer


@dataclass(frozen=True, eq=False)
class EnergyLimits:
    batteries: tuple[ManagedStorage, ...]
    """In the order of the offers."""
    gain: sparse.csr_array
    """(batteries, blocks): the MWh that one MW of a block adds in an hour."""
    limited: tuple[str, ...]
    """The resources that have a daily limit."""
    daily_mwh: Floats
    use: sparse.csr_array
    """(daily limits, blocks): the MWh that one MW of a block counts in an hour."""
    needs: tuple[sparse.csr_array, ...] = ()
    """With reserves, (batteries, columns): the MWh that one MW needs held, and the room."""

    @classmethod
    def of(cls, offers: Sequence[Offer], blocks: Blocks) -> Self:
        batteries = {at: offer.managed for at, offer in enumerate(offers) if offer.managed}
        limited = {at: o.daily_mwh for at, o in enumerate(offers) if o.daily_mwh is not None}
        has_mw, takes = ~blocks.is_mvar, blocks.lower < 0

        def own(offer: int) -> Flags:
            return np.asarray(has_mw & (blocks.offer == offer))

        gain = [
            own(at) * -np.where(takes, each.charge_efficiency, 1 / each.discharge_efficiency)
            for at, each in batteries.items()
        ]
        use = [own(at) * np.where(takes, -1.0, 1.0) for at in limited]
        gains, uses = (sparse.csr_array(np.reshape(m, (len(m), len(takes)))) for m in (gain, use))
        names, most = tuple(offers[at].resource for at in limited), list(limited.values())
        return cls(tuple(batteries.values()), gains, names, np.array(most, float), uses)

    @cached_property
    def rates(self) -> sparse.csr_array:
        """`gain`, and then `use` as a store that only empties."""
        return sparse.vstack([self.gain, -self.use], "csr")

    @property
    def bounds(self) -> Floats:
        """By row of `rates`, in MWh since the day began: least, most, and least at its end."""
        rows = [
            (each.min_mwh - each.initial_mwh, each.capacity_mwh - each.initial_mwh, 0.0)
            for each in self.batteries
        ]
        return np.array(rows + [(-most, 0.0, -most) for most in self.daily_mwh]).T

    def check_forced(self, idle_mwh: Floats, day: object) -> None:
        """`idle_mwh` is what each block must run over the day."""
        forced = self.use @ idle_mwh
        for at in np.flatnonzero(forced > self.daily_mwh + 1e-9)[:1]:
            cause = f"is less than the {forced[at]:g} MWh that must run on {day}"
            raise InputError.at(f"{self.limited[at]}/daily_mwh", cause)

    @cached_property
    def tied(self) -> Flags:
        """The blocks whose MW in one interval depend on those in others."""
        used = np.append(self.gain.indices, self.use.indices)
        return np.bincount(used, minlength=self.gain.shape[1]) > 0

    def __bool__(self) -> bool:
        return bool(self.batteries) or bool(len(self.daily_mwh))

    def add_to(
        self, programme: Programme, hours: Floats, sizes: Floats
    ) -> dict[str, sparse.sparray]:
        """Adds its rows, and gives each group's terms on the columns "blocks".

        `sizes` is (intervals, blocks): how far each block can go, negative if it takes.
        """
        terms: dict[str, sparse.sparray] = {}
        if count := len(self.batteries):
            least, initial, most = np.array(
                [(each.min_mwh, each.initial_mwh, each.capacity_mwh) for each in self.batteries]
            ).T
            lower = np.append(np.tile(least, len(hours) - 1), initial)
            programme.add_columns("states of charge", lower, np.tile(most, len(hours)))
            rise = sparse.eye_array(len(lower)) - sparse.eye_array(len(lower), k=-count)
            given = np.pad(initial, (0, len(lower) - count))
            terms["storage"] = sparse.kron(sparse.diags_array(hours), -self.gain, "csr")
            both = {"blocks": terms["storage"], "states of charge": rise}
            programme.add_rows("storage", both, given, given)

            shares = terms["storage"].copy()
            shares.data = 1 / np.where(abs(sizes) < 1e-9, math.inf, sizes).ravel()[shares.indices]
            terms["time shares"] = shares
            programme.add_rows("time shares", {"blocks": shares}, upper=1.0)
            states = sparse.eye_array(len(lower))
            for way, bound, needs in zip((-1, 1), (least, most), self.needs, strict=False):
                held, room = (
                    sparse.kron(np.eye(len(hours)), needs, "csr"),
                    way * np.tile(bound, len(hours)),
                )
                for end, state, start in ("end", states, 0), ("start", states - rise, given):
                    terms[name := f"reserve {way:+} at the {end}"] = held
                    both = {"blocks": held, "states of charge": way * state}
                    programme.add_rows(name, both, upper=room - way * start)
        if len(self.daily_mwh):
            terms["daily energy"] = sparse.kron(sparse.csr_array(hours[None]), self.use, "csr")
            used = {"blocks": terms["daily energy"]}
            programme.add_rows("daily energy", used, upper=self.daily_mwh)
        return terms

    def wastes(self, mw: Floats) -> Flags:
        """By interval, whether some battery loses energy by both charging and discharging."""
        has_losses = [b.charge_efficiency * b.discharge_efficiency < 1 for b in self.batteries]
        directions = abs(self.gain.sign()) @ (abs(mw) > 1e-7).T.astype(float)
        return np.asarray((directions[np.array(has_losses, bool)] > 1).any(axis=0))

    def states_of_charge(self, mw: Floats, hours: Floats) -> Floats:
        """(intervals, batteries): MWh at the end of each interval."""
        initial = np.array([each.initial_mwh for each in self.batteries])
        states: Floats = initial + ((self.gain @ mw.T) * hours).T.cumsum(axis=0)
        return states
