import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
    folder = Path(os.environ.get("GRIDSEAM_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        missing = pytest.fail if os.environ.get("GRIDSEAM_REQUIRE_TEST_DATA") else pytest.skip
        missing(f"no grid models in {folder}; set GRIDSEAM_TEST_DATA")
    return folder.resolve()
