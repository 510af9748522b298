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

    factors = CompiledFactors(splu(LAWS))
    assert factors.solve(np.eye(90, 3)) == pytest.approx(INVERSE[:, :3], abs=1e-9)
    assert factors.between(READINGS, INPUTS) == pytest.approx(EXPECTED, abs=1e-9)
