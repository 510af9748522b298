"""All that the market knows of a feeder: limited quantities, and how injections move them.

Power enters at a *port*: one phase of a node against its neutral, or a pair of its phases. An
injection is complex, MW + j Mvar, with one entry for each of the feeder's ports, and it comes on
top of firm load.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

from scipy import sparse

from gridseam.arrays import Complexes, Floats, Indices

EXPORT = 0
"""The index of the quantity that is the feeder's whole export in MW, at the source."""


@dataclass(frozen=True)
class FeederLimits:
    """The operator's limits, on top of the ratings in the feeder's file."""

    vmin: float | None = None
    """Per unit. None takes the file's own limit, else 0.95; likewise `vmax` and 1.05."""
    vmax: float | None = None
    balanced: bool = False
    """Each phase carries the same real power at the feeder head."""
    substation_mw: float | None = None
    """The most that may be imported or exported."""
    branch_mw: Mapping[str, float] = field(default_factory=dict)
    """Derated branches: the most that each may carry, over all its phases together."""
    moves_false_limits: bool = field(default=True, kw_only=True)
    """A limit that firm load breaks only in the lossless model moves by that model's error."""


class LimitKind(IntEnum):
    SUBSTATION = 0
    BALANCE = 1
    VOLTAGE = 2
    FLOW = 3


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on each quantity, infinite where there is none and equal for phase balance.

    Voltages are squared per unit, as in (9g). Everything else is MW, Mvar or, for a current, the
    MVA that it carries at nominal voltage.
    """

    names: Sequence[str]
    """Unique and readable: "voltage at 632.a", "real flow on Line.650632.a"."""
    kinds: Indices
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class SparseForm:
    """The same model as real equations, for a solver that wants the network written out.

    With u = [MW at each port, Mvar at each port]:
    `balance @ state == injection @ u` and `quantities = base + of_state @ state + of_injection @ u`
    """

    balance: sparse.csr_array
    injection: sparse.csr_array
    base: Floats
    of_state: sparse.csr_array
    of_injection: sparse.csr_array


class Linearisation(Protocol):
    """Quantities as an affine function of the injections."""

    @property
    def limits(self) -> Limits: ...

    def quantities(self, ports: Indices, injections: Complexes) -> Floats:
        """Every quantity for several cases at once: (ports, cases) gives (quantities, cases).

        `ports` has no repeats, and the ports that it leaves out inject nothing.
        """

    def sensitivities(self, weights: sparse.csr_array, ports: Indices | None = None) -> Complexes:
        """How weighted sums of quantities move: (sums, quantities) gives (sums, ports).

        The real part is per MW injected at the port, and the imaginary part per Mvar. Without
        `ports` it gives them all; naming those of `quantities` is much quicker.
        """

    def sparse_form(self) -> SparseForm: ...
