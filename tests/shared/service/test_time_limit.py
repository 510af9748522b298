import contextlib
import time

import pytest

from gridseam.errors import SolveError
from gridseam.service.time_limit import time_limit


def test_a_solve_that_overruns_is_ended_even_if_it_catches_every_error():
    with pytest.raises(SolveError, match=r"limit of 0\.01 s"), time_limit(0.01):
        for _ in range(6000):
            with contextlib.suppress(Exception):
                time.sleep(0.01)
