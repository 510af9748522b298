import pytest

from tests.dso.openadr.vens import Ven, market_of
from tests.dso.service.conftest import database, solver, start  # noqa: F401


@pytest.fixture
def dso(start):  # noqa: F811
    return market_of(start)


@pytest.fixture
def ven(dso):
    with Ven(dso) as ven:
        yield ven
