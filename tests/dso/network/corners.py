"""Ranges of injection held against OpenDSS. The engine's own differences find the worst corners."""

import numpy as np

from gridseam_dso.network.physics.ac import ac_limits
from gridseam_dso.network.physics.linearisation import LimitKind
from tests.dso.network.replay import Replay

CLIMBED = 12


class Meters:
    """Every limited voltage and current of a feeder, for any injection of these offers."""

    def __init__(self, master, feeder, offers, rules, relaxed=()):
        self._replay = replay = Replay(master)
        dss, self._loads = replay.dss, []
        for at, offer in enumerate(offers):
            for port in (ports := feeder.connect(offer.node, offer.phases)):
                replay.inject(offer.node, feeder.ports.phases[port], 0j)
                self._loads.append((dss.Loads.Count(), at, complex(1, offer.tan_phi) / len(ports)))
        replay.solved()
        limits, held = ac_limits(feeder, rules), {each.name: each.held_at for each in relaxed}
        nodes = {name: at for at, name in enumerate(dss.Circuit.AllNodeNames())}
        sizes = np.multiply(dss.PDElements.AllNumTerminals(), dss.PDElements.AllNumConductors())
        names = map(str.lower, dss.PDElements.AllNames())
        starts = dict(zip(names, np.cumsum(sizes) - sizes, strict=True))
        voltages, currents = [], []
        for name, kind, lower, upper in zip(*vars(limits).values(), strict=True):
            place, _, phases = name.split(" ", 2)[2].rpartition(".")
            if kind == LimitKind.VOLTAGE:
                ends = [nodes.get(f"{place.lower()}.{n}", -1) for n in replay._ends(place, phases)]
                band = [lower**0.5, upper**0.5, held.get(name, upper**0.5)]
                base = 1e3 * dss.Bus.kVBase() * (3**0.5 if "-" in phases else 1)
                voltages.append((*ends, base, min(band), max(band)))
            elif kind == LimitKind.FLOW:
                dss.Circuit.SetActiveElement(place)
                at = starts[place.lower()] + dss.CktElement.NodeOrder().index(" abc".index(phases))
                dss.Circuit.SetActiveBus(dss.CktElement.BusNames()[0])
                currents.append((at, 1e3 * abs(held.get(name, upper)) / dss.Bus.kVBase()))
        self._voltages, self._currents = np.array(voltages).T, np.reshape(currents, (-1, 2)).T

    def read(self, mw):
        """Voltages in pu, and complex currents as shares of their ratings."""
        dss = self._replay.dss
        for index, offer, share in self._loads:
            dss.Loads.Idx(index)
            dss.Loads.kW(-1e3 * mw[offer] * share.real)
            dss.Loads.kvar(-1e3 * mw[offer] * share.imag)
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        volts = np.append(np.array(dss.Circuit.AllBusVolts()).view(complex), 0)
        amps = np.array(dss.PDElements.AllCurrents()).view(complex)
        (plus, minus, base, *_), (at, ratings) = self._voltages, self._currents
        across = volts[plus.astype(int)] - volts[minus.astype(int)]
        return abs(across) / base, amps[at.astype(int)] / ratings

    def excess(self, mw):
        """By limit: in pu above and below the voltages' bands, and as a share of each rating."""
        (voltages, currents), (*_, lower, upper) = self.read(mw), self._voltages
        return np.concatenate([voltages - upper, lower - voltages, abs(currents) - 1])

    def worst(self, low, high, draws=200):
        """The most in pu that a voltage is past its limit, and as a share that a current is.

        It tries the worst corner of every limit and `draws` random corners. For the limits that
        come nearest to breaking, it then swaps the resources' ends one by one while that harms.
        """
        low, high = np.asarray(low), np.asarray(high)
        middle, moving = (low + high) / 2, np.flatnonzero(high > low)
        moving = moving if len(moving) else np.arange(1)  # Ranges may all be single points.
        at_middle = self.read(middle)
        reads = [self.read(np.where(np.arange(len(low)) == at, high, middle)) for at in moving]
        by_volts, by_amps = (np.array([r[n] - at_middle[n] for r in reads]).T for n in (0, 1))
        headings = [self.read(end)[1].conj()[:, None] for end in (low, high)]
        slopes = [by_volts, -by_volts, *((heading * by_amps).real for heading in headings)]
        random = np.random.default_rng(0).random((draws, len(moving))) < 0.5
        ends = np.unique(np.vstack([np.vstack(slopes) > 0, random]), axis=0)
        corners = np.tile(low, (len(ends), 1))
        corners[:, moving] = np.where(ends, high[moving], low[moving])
        excess = np.array([self.excess(corner) for corner in corners])
        most, first = excess.max(axis=0), 2 * len(by_volts)
        swings = most - excess.min(axis=0) + 1e-9
        # Neighbours share a corner, so only the nearest limit of each corner climbs.
        nearest = {excess[:, at].argmax(): at for at in np.argsort(most / swings)}
        for start, limit in sorted(nearest.items(), key=lambda p: -(most / swings)[p[1]])[:CLIMBED]:
            corner, height = corners[start], excess[start, limit]
            for at in moving:
                swapped = corner.copy()
                swapped[at] = low[at] + high[at] - corner[at]
                most = np.maximum(most, found := self.excess(swapped))
                if found[limit] > height:
                    corner, height = swapped, found[limit]
        return most[:first].max(), most[first:].max(initial=-1.0)
