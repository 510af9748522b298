"""Firm load, and how it follows the voltage."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from gridseam.arrays import Complexes, Flags, Floats, Indices

_EDGE = 1e-6
"""A band often ends at the voltage limit, and rounding must not push a dispatch there out of it."""


@dataclass(frozen=True)
class NodeLoad:
    """Firm load at a node, shared equally by the phases named, or by all that the node has."""

    node: str
    phases: str
    mw: float
    mvar: float | None = None
    """None keeps the power factor of the load that this one replaces, else unity."""


class LoadModel(NamedTuple):
    """Power is nameplate times v**exponent, where v is the voltage over the rated one.

    As in OpenDSS, that holds from `vmin` to `vmax`. Above, the load is the impedance that draws
    vmax**edge_exponent there. Below, its current runs straight from that of vmin**edge_exponent to
    that of the rated impedance at `vlow`. The default is constant power at any voltage.
    """

    rated_pu: float = 1.0
    exponent: float = 0.0
    edge_exponent: float = 0.0
    vlow: float = 0.0
    vmin: float = 0.0
    vmax: float = np.inf


@dataclass(frozen=True, eq=False)
class Loads:
    """One term for each leg of a load and each way in which it follows the voltage."""

    port: Indices
    power: Complexes
    """Nameplate MW + j Mvar drawn; negative for a generator."""
    models: Floats
    """A row of `LoadModel` for each term."""
    is_generator: Flags
    element: Indices
    """The term's place in the feeder's `load_names`, or -1 if the file does not name it."""

    @classmethod
    def of_constant_power(cls, port: Indices, power: Complexes) -> "Loads":
        models = np.tile(LoadModel(), (len(port), 1))
        return cls(port, power, models, np.zeros(len(port), bool), np.full(len(port), -1))

    def where(self, keep: Flags) -> "Loads":
        return Loads(*(getattr(self, part.name)[keep] for part in fields(self)))

    def plus(self, other: "Loads") -> "Loads":
        parts = ((getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return Loads(*(np.concatenate(pair) for pair in parts))

    @property
    def jumps(self) -> Flags:
        """The terms whose power jumps at the edges of their band."""
        _, exponent, edge_exponent, _, _, vmax = self.models.T
        jumps: Flags = (exponent != edge_exponent) & np.isfinite(vmax)
        return jumps

    def without_jumps(self) -> "Loads":
        models = self.models.copy()
        jumps, (*_, vlow, vmin, vmax) = self.jumps, models.T
        vlow[jumps], vmin[jumps], vmax[jumps] = 0, 0, np.inf
        return replace(self, models=models) if jumps.any() else self

    def by_port(self, ports: int, factors: Floats | float = 1.0) -> Complexes:
        total = np.zeros(ports, complex)
        np.add.at(total, self.port, self.power * factors)
        return total

    def response(self, port_voltages: Floats) -> tuple[Floats, Floats]:
        """Each term's power over its nameplate, and the slope of that against log voltage."""
        rated, exponent, _, _, vmin, vmax = self.models.T
        v = port_voltages[self.port] / rated
        factor = v**exponent
        slope = exponent * factor
        outside = np.flatnonzero((v <= vmin - _EDGE) | (v > vmax + _EDGE))
        factor[outside], slope[outside] = _outside_band(v[outside], self.models[outside])
        return factor, slope


def _outside_band(v: Floats, models: Floats) -> tuple[Floats, Floats]:
    _, _, edge, vlow, vmin, vmax = models.T
    with np.errstate(divide="ignore", invalid="ignore"):
        rise = (vmin ** (edge - 1) - vlow) / (vmin - vlow)
        sagging = (v > vlow) & (v <= vmin)
        impedance = np.where(v > vmax, vmax ** (edge - 2), 1) * v**2
        factor = np.where(sagging, v * (vlow + rise * (v - vlow)), impedance)
        return factor, np.where(sagging, factor + rise * v**2, 2 * impedance)
