"""Splits an element's primitive admittance into incidence.T @ inv(impedance) @ incidence + shunt.

All is per unit, over the element's own conductors.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridseam.arrays import Complexes, Floats

_ROUNDING = 1e-13


class Split(NamedTuple):
    incidence: Floats
    impedance: Complexes
    shunt: Complexes


def split_wires(admittance: Complexes, base_kv: Floats) -> Split:
    """A line, a reactor or a source: each wire runs from the first terminal to the second."""
    wires = len(admittance) // 2
    ratio = base_kv[-1] / base_kv[0]
    incidence = np.hstack([np.eye(wires), -ratio * np.eye(wires)])
    return _split(admittance, incidence, -admittance[:wires, wires:] / ratio)


def split_windings(
    admittance: Complexes, base_kv: Floats, phases: int, windings: Sequence[dict[str, Any]]
) -> Split:
    """On each leg of the core, a path runs from the first winding to each of the others."""
    count, width = len(windings), phases + 1
    apart = np.kron(1 - np.eye(count), np.ones((width, width))) > 0
    for lead in (1, -1):  # Which way a delta is wound depends on the other windings.
        coils = np.zeros((count, phases, len(admittance)))
        for index, winding in enumerate(windings):
            coils[index, :, index * width : (index + 1) * width] = _coils(winding, phases, lead)
        coils *= base_kv
        # Between two windings there is no shunt, so their block shows the coupling alone.
        patterns = np.einsum("vpi,wpj->vwij", coils, coils)
        coupling = (patterns * admittance).sum(axis=(2, 3)) / (patterns**2).sum(axis=(2, 3))
        coupling -= np.diag(coupling.sum(axis=1))
        incidence = (coils[0] - coils[1:]).reshape(-1, len(admittance))
        split = _split(admittance, incidence, np.kron(coupling[1:, 1:], np.eye(phases)))
        if np.abs(split.shunt[apart]).max() < 1e-9 * np.abs(admittance[apart]).max():
            return _with_neutral_paths(split, windings)
    return split_by_rank(admittance, phases * (count - 1))


def split_by_rank(admittance: Complexes, paths: int) -> Split:
    """For windings of any other kind: the series part is what is large."""
    incidence = np.linalg.svd(admittance.imag)[2][:paths]
    return _split(admittance, incidence, incidence @ admittance @ incidence.T)


def _coils(winding: dict[str, Any], phases: int, lead: int) -> Floats:
    """The voltage across each of a winding's coils, over its rated and tapped voltage."""
    coils, each = np.eye(phases, phases + 1), np.arange(phases)
    is_star = phases > 1 and not winding["delta"]
    coils[each, (each + lead) % 3 if phases > 1 and winding["delta"] else phases] = -1
    scaled: Floats = coils / (winding["kV"] * winding["Tap"] / (np.sqrt(3) if is_star else 1))
    return scaled


def _with_neutral_paths(split: Split, windings: Sequence[dict[str, Any]]) -> Split:
    """A grounding impedance carries load current, so it is a path and not a shunt."""
    incidence, impedance, shunt = split
    width = len(shunt) // len(windings)
    for index, winding in enumerate(windings):
        star = (index + 1) * width - 1
        if winding["has_neutral_impedance"] and not winding["delta"] and shunt[star, star]:
            incidence = np.vstack([incidence, np.eye(1, len(shunt), star)])
            impedance = np.pad(impedance, (0, 1))
            impedance[-1, -1], shunt[star, star] = 1 / shunt[star, star], 0
    return Split(incidence, impedance, shunt)


def _split(admittance: Complexes, incidence: Floats, series: Complexes) -> Split:
    shunt = admittance - incidence.T @ series @ incidence
    noise = _ROUNDING * np.abs(admittance).max()
    shunt.real[np.abs(shunt.real) < noise] = 0
    shunt.imag[np.abs(shunt.imag) < noise] = 0
    return Split(incidence, np.linalg.inv(series).astype(complex), shunt)
