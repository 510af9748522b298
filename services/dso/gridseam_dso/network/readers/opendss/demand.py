"""OpenDSS's loads and generators, as terms that follow the voltage the way they do there."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridseam.errors import InputError
from gridseam_dso.network.loads import LoadModel

Element = dict[str, Any]
_FULLY_MODELLED_GENERATORS = (1, 2)


def legs(element: Element) -> list[tuple[int, int]]:
    """The pairs of its conductors across which it draws."""
    phases = element["phases"]
    if element["delta"]:
        return [(phase, (phase + 1) % len(element["numbers"])) for phase in range(phases)]
    return [(phase, phases) for phase in range(phases)]


def terms(element: Element, base_kv: float) -> Iterator[tuple[complex, LoadModel]]:
    """MW + j Mvar drawn by each leg."""
    is_star = element["phases"] in (2, 3) and not element["delta"]
    rated_kv = element["kv"] / (math.sqrt(3) if is_star else 1)
    vlow, vmin, vmax = element["band"]
    if not (rated_kv > 0 and vmax > 0 and all(map(math.isfinite, element["power"]))):
        raise InputError.at(element["name"], "kV and Vmaxpu must be positive, and the power finite")
    model = LoadModel(rated_kv / base_kv, 0, 0, vlow, max(vmin, vlow), vmax)
    is_load = element["kind"] == "Load"
    for kva, each in _load(element, model) if is_load else _generator(element, model, rated_kv):
        yield kva / 1e3 / element["phases"], each


def simplification(element: Element) -> str | None:
    """What the model leaves out of this element, if anything."""
    if element["kind"] != "Load":
        if element["model"] not in _FULLY_MODELLED_GENERATORS:
            return "held at the kW and kvar solved at firm load, whatever the voltage"
    elif element["has_neutral_impedance"] and element["numbers"][-1] and not element["delta"]:
        return "the neutral impedance is left out"
    elif element["model"] == 8 and element["zipv"][6] > 0.5:
        return "the cut-off voltage of ZIPV is left out"
    return None


def _load(element: Element, power: LoadModel) -> list[tuple[complex, LoadModel]]:
    kw, kvar = element["power"][0], 1j * element["power"][1]
    current = power._replace(exponent=1, edge_exponent=1)
    impedance = power._replace(exponent=2, edge_exponent=2)
    fixed_kvar = 1j * element["kvar_unscaled"]
    match element["model"]:
        case 1:
            return [(kw + kvar, power)]
        case 2:
            return [(kw + kvar, impedance)]
        case 3:
            return [(kw, power), (kvar, power._replace(exponent=2))]
        case 4:
            real, reactive = (power._replace(exponent=exponent) for exponent in element["cvr"])
            return [(kw, real), (kvar, reactive)]
        case 5:
            return [(kw + kvar, current)]
        case 6:
            return [(kw, power._replace(vlow=0)), (fixed_kvar, impedance._replace(exponent=0))]
        case 7:
            return [(kw, power._replace(vlow=0)), (fixed_kvar, impedance)]
        case 8:
            shares = zip(element["zipv"][:3], element["zipv"][3:6], strict=True)
            parts = (kw * real + kvar * reactive for real, reactive in shares)
            return list(zip(parts, (impedance, current, power), strict=True))
    raise InputError.at(element["name"], f"load model {element['model']} is not known")


def _generator(
    element: Element, model: LoadModel, rated_kv: float
) -> list[tuple[complex, LoadModel]]:
    """The nameplate that gives the solved output at the solved voltage."""
    volts = np.array(element["volts"]).view(complex)
    v = np.abs([volts[one] - volts[other] for one, other in legs(element)]) / (1e3 * rated_kv)
    factors = (v / np.clip(v, max(model.vmin, 1e-9), model.vmax)) ** 2
    if element["model"] == 2:
        model, factors = model._replace(exponent=2, edge_exponent=2), v**2
    return [(complex(*element["power"]) / factors.mean(), model)] if factors.any() else []
