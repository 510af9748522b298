"""The OpenDSS engine run on a user's own files, with none of gridseam's code in between."""

from functools import cache

import numpy as np
import pytest
from opendssdirect import dss as engine

from gridseam_dso.network.readers.formats import read_feeder

MODELS = {
    "iowa240": "iowa240/Master.dss",
    "ieee13": "opendss/13Bus/IEEE13Nodeckt.dss",
    "ieee34": "opendss/34Bus/ieee34Mod1.dss",
    "ieee37": "opendss/37Bus/ieee37.dss",
    "ieee123": "opendss/123Bus/IEEE123Master.dss",
    "csiro": "lv-csiro-n/Master.dss",
    "four-wire": "lv-four-wire/Master_fixed.dss",
    "european-lv": "opendss/LVTestCase/Master.dss",
    "ckt5": "opendss/ckt5/Master_ckt5.dss",
    "ieee8500": "opendss/8500-Node/Master.dss",
}
_NUMBERS = {"a": 1, "b": 2, "c": 3}

read_once = cache(read_feeder)


def models(*long):
    return [pytest.param(name, marks=[pytest.mark.long] * (name in long)) for name in MODELS]


class Replay:
    def __init__(self, master, *commands):
        """Solved at firm load after `commands`, with the controls then held."""
        self.dss = dss = engine.NewContext()
        dss.Basic.AllowChangeDir(False)
        dss.Basic.AllowEditor(False)
        for command in (f'Redirect "{master}"', *commands, "Set MaxIter=2000 MaxControlIter=100"):
            dss.Text.Command(command)
        dss.Solution.Solve()
        self._solve()

    def inject(self, node, phases, power):
        """Constant MW + j Mvar on one phase ("a") or between two ("a-b")."""
        plus, minus = self._ends(node, phases)
        kv = self.dss.Bus.kVBase() * (3**0.5 if "-" in phases else 1)
        self.dss.Text.Command(
            f"New Load.resource{self.dss.Loads.Count()} bus1={node}.{plus}.{minus} phases=1 "
            f"kV={kv} kW={-1e3 * power.real} kvar={-1e3 * power.imag} status=fixed "
            "vlowpu=0.05 vminpu=0.1 vmaxpu=3"
        )

    def solved(self, live=False):
        """With `live`, the controls move first, at the engine's default tolerance."""
        if live:
            self.dss.Text.Command("Set ControlMode=Static Tolerance=1e-4")
            self.dss.Solution.Solve()
        self._solve()
        return self

    @property
    def export_mw(self):
        return self.dss.Circuit.TotalPower()[0] / 1e3

    def voltage_pu(self, node, phases):
        plus, minus = self._ends(node, phases)
        bus = self.dss.Bus
        volts = dict(zip(bus.Nodes(), np.array(bus.Voltages()).view(complex), strict=True))
        base = 1e3 * bus.kVBase() * (3**0.5 if "-" in phases else 1)
        return abs(volts[plus] - volts.get(minus, 0)) / base

    def mva(self, branch, phase):
        """The current into a branch's first terminal, as MVA at nominal voltage."""
        self.dss.Circuit.SetActiveElement(branch)
        element = self.dss.CktElement
        amps = element.CurrentsMagAng()[2 * element.NodeOrder().index(_NUMBERS[phase])]
        self.dss.Circuit.SetActiveBus(element.BusNames()[0])
        return amps * self.dss.Bus.kVBase() / 1e3

    def _ends(self, node, phases):
        self.dss.Circuit.SetActiveBus(node)
        if "-" in phases:
            return _NUMBERS[phases[0]], _NUMBERS[phases[2]]
        magnitudes = dict(zip(self.dss.Bus.Nodes(), self.dss.Bus.puVmagAngle()[::2], strict=True))
        return _NUMBERS[phases], 4 if magnitudes.get(4, 1) < 0.2 else 0

    def _solve(self):
        self.dss.Text.Command("Set ControlMode=Off Tolerance=1e-8")
        self.dss.Solution.Solve()
        assert self.dss.Solution.Converged()


def voltage_gap(feeder, voltages_pu, replay):
    """The largest, over the listed ports."""
    ports = feeder.ports
    return max(
        abs(voltages_pu[port] - replay.voltage_pu(ports.nodes[port], ports.phases[port]))
        for port in np.flatnonzero(ports.listed)
    )
