"""Both ways of solving for many cases at once, against the dense inverse."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from gridseam_dso.network.physics.substitution import Substitution

LAWS = (sparse.random_array((90, 90), density=0.03, rng=0) + 0.3 * sparse.eye_array(90)).tocsc()
READINGS = sparse.random_array((40, 90), density=0.03, rng=1).tocsr()
INPUTS = sparse.random_array((90, 5), density=0.03, rng=2).tocsc()
INVERSE = np.linalg.inv(LAWS.toarray())
EXPECTED = READINGS @ INVERSE @ INPUTS


def test_level_scheduling_gives_outputs_and_slopes():
    quick = Substitution(splu(LAWS), INPUTS, READINGS)
    assert quick.outputs(np.eye(5), np.ones(40)) == pytest.approx(EXPECTED + 1, abs=1e-9)
    assert quick.slopes(sparse.eye_array(40, format="csr")) == pytest.approx(EXPECTED, abs=1e-9)


def test_compiled_factors_give_solutions_and_slopes():
    from gridseam_dso.network.physics.compiled import CompiledFactors

    factors = CompiledFactors.of(splu(LAWS))
    assert factors.solve(np.eye(90, 3)) == pytest.approx(INVERSE[:, :3], abs=1e-9)
    assert factors.between(READINGS, INPUTS) == pytest.approx(EXPECTED, abs=1e-9)


def test_one_elimination_factorises_other_values_on_its_pattern():
    from gridseam_dso.network.physics.compiled import Elimination

    other = LAWS.copy()
    other.data *= np.random.default_rng(0).uniform(0.5, 2, other.nnz)
    factors = Elimination(splu(LAWS)).factors(other)
    assert factors.solve(np.eye(90)) == pytest.approx(np.linalg.inv(other.toarray()), abs=1e-8)


@pytest.mark.parametrize("pivot", [0, 1e-20])
def test_pivots_that_do_not_suit_a_matrix_are_chosen_anew(pivot):
    from gridseam_dso.network.physics.compiled import Elimination

    laws = sparse.csc_array([[4.0, 1], [1, 1]])
    elimination = Elimination(splu(laws, permc_spec="NATURAL"))
    laws.data[0] = pivot
    assert elimination.factors(laws).solve(np.array([1.0, 3])) == pytest.approx([2, 1])
