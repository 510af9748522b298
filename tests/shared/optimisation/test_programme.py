import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from gridseam import SolveError
from gridseam.optimisation import programme as module
from gridseam.optimisation.programme import Programme


def two_units(load=50.0, integer=False, **options):
    """100 MW each, at 20 and at 40 $/MWh."""
    programme = Programme(**options)
    programme.add_columns("cheap", 0, 100, 20, integer=integer)
    programme.add_columns("dear", 0, 100, 40)
    terms = {"dear": sparse.eye_array(1), "cheap": np.ones((1, 1))}
    programme.add_rows("balance", terms, load, load)
    return programme


def limit(programme, name, *mw):
    programme.add_rows(name, {"cheap": np.ones((len(mw), 1))}, upper=mw)


def test_a_limit_comes_in_once_it_is_broken_and_has_its_dual_by_name():
    programme = two_units()

    def bring_in():
        if broken := programme.values("cheap")[0] > 30:
            limit(programme, "line", 30)
        return broken

    assert programme.solve(bring_in)
    assert [*programme.values("cheap"), *programme.values("dear")] == approx([30, 20])
    assert [*programme.duals("balance"), *programme.duals("line")] == approx([40, -20])
    assert [*programme.basic("dear"), *programme.basic("line")] == [True, False]


def test_groups_keep_their_rows_when_others_are_dropped():
    programme = two_units()
    limit(programme, "line", 10, 45)
    limit(programme, "ramp", 30)
    limit(programme, "line", 20)
    programme.keep_rows("line", np.array([False, True, False]))
    assert programme.solve()
    assert [*programme.duals("line"), *programme.duals("ramp")] == approx([0, -20])


def test_an_integer_column_takes_a_whole_value():
    programme = two_units(50.5, integer=True)
    assert programme.solve()
    assert [*programme.values("cheap"), *programme.values("dear")] == approx([50, 0.5])


def test_with_no_solution_the_rows_that_clash_are_named():
    programme = two_units(150)
    limit(programme, "line", 90, 30)
    assert not programme.solve()
    assert programme.conflict("line").tolist() == [False, True]


def test_rows_count_even_without_a_column():
    programme = Programme()
    programme.add_rows("line", {"units": np.zeros((1, 0))}, upper=-1)
    assert not programme.solve()


def test_the_looser_options_of_a_fallback_do_not_outlast_it(monkeypatch):
    programme, run, tries = two_units(), module.highspy.Highs.run, []

    def stalling_twice(self):
        tries.append((self.getOptions().primal_feasibility_tolerance, self.getOptions().presolve))
        return self.clearSolver() if len(tries) <= 2 else run(self)

    monkeypatch.setattr(module.highspy.Highs, "run", stalling_twice)
    assert programme.solve()
    assert programme.values("cheap") == approx([50])
    assert programme.solve()
    assert tries == [(1e-9, "off"), (1e-9, "on"), (1e-8, "on"), (1e-9, "off")]


def test_a_solve_that_no_fallback_decides_is_an_error(monkeypatch):
    monkeypatch.setattr(module, "FALLBACKS", ())
    with pytest.raises(SolveError, match="limit"):
        two_units(simplex_iteration_limit=0).solve()
