import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.public_models import models_folder

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def public_models():
    """The folder of third-party grid models, which the project may not bundle."""
    folder = models_folder()
    if not folder.is_dir():
        missing = pytest.fail if os.environ.get("GRIDSEAM_REQUIRE_TEST_DATA") else pytest.skip
        missing(f"no grid models in {folder}; run `make test-data`")
    return folder.resolve()


@pytest.fixture(scope="session")
def iit118(public_models):
    """Converted from a spreadsheet, so `make test-data` cannot fetch it."""
    if not (path := public_models / "iit118.m").exists():
        pytest.skip("no iit118.m among the models; docs/paper.md says how it was made")
    return path
