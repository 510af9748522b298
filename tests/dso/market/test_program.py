import pytest

from gridseam_dso import FeederRules
from gridseam_dso.market import program
from gridseam_dso.market.lossless import LosslessMarket
from tests.dso.market.systems import offer, two_nodes


def test_the_looser_options_of_a_second_try_do_not_outlast_it(monkeypatch):
    solver = LosslessMarket(two_nodes(), [offer("gen", "far", 1, 30)], FeederRules()).program
    highs, run, tolerances = solver._highs, program.highspy.Highs.run, []

    def stalling_twice(self):
        tolerances.append(self.getOptions().primal_feasibility_tolerance)
        return self.clearSolver() if len(tolerances) <= 2 else run(self)

    monkeypatch.setattr(program.highspy.Highs, "run", stalling_twice)
    assert solver.at_price(40).export_mw == pytest.approx(1)
    assert solver.at_price(20).export_mw == pytest.approx(0)
    assert tolerances == [1e-9, 1e-9, 1e-8, 1e-9]
    assert highs.getOptions().presolve == "off"
