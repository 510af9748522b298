"""In the child process: what the engine knows of a solved circuit, as plain data in its units."""

import re
from typing import Any

Stated = set[tuple[str, str]]
Element = dict[str, Any]

_WIRING = {"Line", "Transformer", "AutoTrans", "Reactor", "Capacitor", "Fault", "Vsource"}
_DEFAULT_AMPS, _DEFAULT_KVA = 400, 1000
_VARIABLE_LOAD, _IMPEDANCE_LOADS = 0, 2


def survey(dss: Any, stated: Stated, script_volts: dict[str, list[float]]) -> dict[str, Any]:
    elements = []
    for name in dss.Circuit.AllElementNames():
        dss.Circuit.SetActiveElement(name)
        if dss.CktElement.Enabled():
            elements.append(_element(dss, name, stated))
    buses = [_bus(dss, index) for index in range(dss.Circuit.NumBuses())]
    for bus in buses:
        if len(script_volts.get(bus["name"], ())) == len(bus["volts"]):
            bus["script_volts"] = script_volts[bus["name"]]
    report = {
        "buses": buses,
        "band": (dss.Settings.NormVminpu(), dss.Settings.NormVmaxpu()),
        "elements": elements,
    }
    _read_open_branches_closed(dss, elements)
    return report


def survey_shapes(dss: Any) -> dict[str, Any]:
    """Each shape, and for each load and generator the one that it follows in a yearly solve."""
    shapes, actual, with_qmult = {}, set(), []
    for shape in dss.LoadShape:
        if count := shape.Npts():
            name, step = shape.Name(), shape.HrInterval()
            hours = [step * (point + 1) for point in range(count)] if step else shape.TimeArray()
            shapes[name] = {"hours": hours, "values": shape.PMult()}
            actual |= {name} if shape.UseActual() else set()
            with_qmult += [name] * any(shape.QMult())
    followers = []
    for name in dss.Circuit.AllElementNames():
        kind, _, short = name.partition(".")
        dss.Circuit.SetActiveElement(name)
        if kind not in ("Load", "Generator", "PVSystem", "Storage") or not dss.CktElement.Enabled():
            continue
        node = dss.CktElement.BusNames()[0].partition(".")[0].lower()
        named = (dss.Properties.Value("Yearly") or dss.Properties.Value("Daily")).lower()
        is_fixed = kind in ("Load", "Generator") and dss.Properties.Value("Status") == "Fixed"
        shape = named if named in shapes and kind != "Storage" and not is_fixed else ""
        kw = 1.0
        if shape in actual and kind != "PVSystem":  # Its points are kW.
            kw = _load(dss, short, set())["power"][0] if kind == "Load" else _number(dss, "kW")
        followers.append((name, node, shape, 1 / kw) if kw else (name, node, "", 1.0))
    return {"shapes": shapes, "followers": followers, "with_qmult": with_qmult}


def _bus(dss: Any, index: int) -> dict[str, Any]:
    dss.Circuit.SetActiveBusi(index)
    bus = dss.Bus
    return {
        "name": bus.Name(),
        "kv": bus.kVBase(),
        "xy": (bus.X(), bus.Y()) if bus.Coorddefined() else (),
        "numbers": bus.Nodes(),
        "volts": bus.Voltages(),
    }


def _element(dss: Any, name: str, stated: Stated) -> Element:
    kind, _, short = name.partition(".")
    element: Element = {"name": name, "kind": kind}
    if kind not in _DETAILS and kind not in _WIRING:
        return element | {"bus": "".join(dss.CktElement.BusNames()[:1]).partition(".")[0].lower()}
    active = dss.CktElement
    width = active.NumConductors()
    element |= {
        "phases": active.NumPhases(),
        "buses": [bus.partition(".")[0].lower() for bus in active.BusNames()],
        "numbers": active.NodeOrder(),
        "open": [
            terminal * width + conductor
            for terminal in range(active.NumTerminals())
            if active.IsOpen(terminal + 1, 0)
            for conductor in range(width)
            if active.IsOpen(terminal + 1, conductor + 1)
        ],
    }
    if kind in _WIRING:
        element["admittance"] = active.YPrim()
    return element | _DETAILS[kind](dss, short, stated) if kind in _DETAILS else element


def _read_open_branches_closed(dss: Any, elements: list[Element]) -> None:
    """An open conductor is eliminated from an admittance, which hides the element's structure."""
    opened = [e for e in elements if e.get("open") and "admittance" in e]
    for element in opened:
        dss.Circuit.SetActiveElement(element["name"])
        for place in element["open"]:
            terminal, conductor = divmod(place, dss.CktElement.NumConductors())
            dss.CktElement.Close(terminal + 1, conductor + 1)
    if opened:
        dss.Solution.BuildYMatrix(2, False)
    for element in opened:
        dss.Circuit.SetActiveElement(element["name"])
        element["closed_admittance"] = dss.CktElement.YPrim()


def _number(dss: Any, name: str) -> float:
    return float(dss.Properties.Value(name))


def _line(dss: Any, name: str, stated: Stated) -> Element:
    line = dss.Lines
    line.Name(name)
    owners = f"line.{name}", f"linecode.{line.LineCode()}"
    amps = line.NormAmps()
    is_stated = amps != _DEFAULT_AMPS or line.Geometry() or dss.Properties.Value("Spacing")
    is_stated = is_stated or any((owner.lower(), "norma") in stated for owner in owners)
    return {"amps": amps if is_stated else 0, "is_switch": line.IsSwitch()}


def _reactor(dss: Any, name: str, stated: Stated) -> Element:
    is_stated = (dss.CktElement.Name().lower(), "norma") in stated
    return {"amps": dss.CktElement.NormalAmps() if is_stated else 0}


def _transformer(dss: Any, name: str, stated: Stated) -> Element:
    owners = [dss.CktElement.Name().lower()]
    if not (is_auto := owners[0].startswith("autotrans")):
        owners.append(f"xfmrcode.{dss.Properties.Value('XfmrCode')}".lower())
    windings = []
    for winding in range(dss.CktElement.NumTerminals()):
        dss.Properties.Value("Wdg", str(winding + 1))
        windings.append(
            {key: _number(dss, key) for key in ("kV", "kVA", "Tap")}
            | {"delta": dss.Properties.Value("Conn").lower() == "delta"}
            | {"has_neutral_impedance": not is_auto and _number(dss, "RNeut") >= 0}
        )
    kva = windings[0]["kVA"]
    if any((owner, "normh") in stated for owner in owners):
        kva = _number(dss, "NormHkVA")
    elif kva == _DEFAULT_KVA and not any((owner, "kva") in stated for owner in owners):
        kva = 0
    amps = kva / windings[0]["kV"] / (3**0.5 if dss.CktElement.NumPhases() > 1 else 1)
    is_substation = dss.Properties.Value("Sub").lower().startswith(("y", "t"))
    return {"windings": windings, "amps": amps, "is_substation": is_substation}


def _source(dss: Any, name: str, stated: Stated) -> Element:
    numbers = {key: _number(dss, key) for key in ("BasekV", "pu", "Angle")}
    return numbers | {"sequence": dss.Properties.Value("Sequence").lower()}


def _load(dss: Any, name: str, stated: Stated) -> Element:
    load = dss.Loads
    load.Name(name)
    scale = dss.Solution.LoadMult() if load.Status() == _VARIABLE_LOAD else 1
    growth = load_growth(dss, load.Growth())
    load.Name(name)  # Reading a shape makes that the active object.
    return {
        "power": (load.kW() * scale * growth, load.kvar() * scale * growth),
        "kvar_unscaled": load.kvar(),
        "kv": load.kV(),
        "delta": load.IsDelta(),
        "model": 2 if dss.Solution.LoadModel() == _IMPEDANCE_LOADS else load.Model(),
        "band": (_number(dss, "VLowpu"), load.Vminpu(), load.Vmaxpu()),
        "cvr": (load.CVRwatts(), load.CVRvars()),
        "zipv": load.ZipV(),
        "has_neutral_impedance": load.Rneut() >= 0,
    }


def load_growth(dss: Any, shape: str = "") -> float:
    """Of load, up to the year of 'Set Year'. A shape's rate holds until its next point."""
    if not (year := dss.Solution.Year()):
        return 1
    if not shape:
        return float((1 + dss.Solution.PctGrowth() / 100) ** (year - 1))
    points = []
    for name in "year", "mult":
        dss.Text.Command(f"? GrowthShape.{shape}.{name}")
        points.append([float(word) for word in re.findall(r"[^\s,\[\]]+", dss.Text.Result())])
    rates, rate, factor = dict(zip(*points, strict=True)), 1.0, 1.0
    for each in range(int(min(rates, default=year)), year):
        factor *= (rate := rates.get(each, rate))
    return factor


def _generator(dss: Any, name: str, stated: Stated) -> Element:
    """Its output as solved, since inverters and dispatchers have had their say in it."""
    powers = dss.CktElement.Powers()
    return {
        "power": (sum(powers[::2]), sum(powers[1::2])),
        "kv": _number(dss, "kV"),
        "delta": dss.Properties.Value("Conn").lower() == "delta",
        "model": int(_number(dss, "Model")),
        "band": (0, _number(dss, "VMinpu"), _number(dss, "VMaxpu")),
        "volts": dss.CktElement.Voltages(),
    }


_DETAILS = {
    "Line": _line,
    "Reactor": _reactor,
    "Capacitor": _reactor,
    "Transformer": _transformer,
    "AutoTrans": _transformer,
    "Vsource": _source,
    "Load": _load,
    "Generator": _generator,
    "PVSystem": _generator,
    "Storage": _generator,
}
