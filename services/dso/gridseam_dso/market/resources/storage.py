"""A battery's state of charge, and the injections that keep it in range."""

from collections.abc import Iterable
from dataclasses import dataclass

from gridseam_dso.market.resources.offers import Stock
from gridseam_dso.market.resources.windows import Window


@dataclass(frozen=True)
class Battery:
    """Power is measured at the grid, and energy inside the battery."""

    charge_mw: float
    discharge_mw: float
    capacity_mwh: float
    min_mwh: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0

    def gain_mwh(self, injection_mw: float, hours: float) -> float:
        """What an injection adds to the state of charge; discharging adds less than nothing."""
        if injection_mw > 0:
            return -injection_mw * hours / self.discharge_efficiency
        return -injection_mw * hours * self.charge_efficiency

    def within_capacity(self, state_mwh: float) -> float:
        return min(max(state_mwh, 0.0), self.capacity_mwh)

    def window(self, state_mwh: float, hours: float, undecided: Iterable[Window] = ()) -> Window:
        """The injections that are safe for one more interval."""
        stock = self.stock(state_mwh, hours, undecided)
        charge, discharge = stock.down_mwh / hours, stock.up_mwh / hours
        return Window(0.0 - min(charge, self.charge_mw), min(discharge, self.discharge_mw))

    def stock(self, state_mwh: float, hours: float, undecided: Iterable[Window] = ()) -> Stock:
        """What it is sure to be able to give and take.

        A gate can close before earlier intervals have their awards. Each of those may yet take
        either end of its window, so the energy and the room that it could use are set aside.
        """
        least = most = state_mwh
        for earlier in undecided:
            least += self.gain_mwh(max(earlier.high, 0.0), hours)
            most += self.gain_mwh(min(earlier.low, 0.0), hours)
        up_mwh = max(least - self.min_mwh, 0.0) * self.discharge_efficiency
        return Stock(up_mwh, max(self.capacity_mwh - most, 0.0) / self.charge_efficiency, hours)
