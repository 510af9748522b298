import pytest

from tests.dso.service.markets import Dso
from tests.iso.api.markets import Iso
from tests.system.consoles.browsing import Tab, chromium, running


@pytest.fixture
def iso(tmp_path):
    with running(Iso(tmp_path / "iso")) as service:
        yield service


@pytest.fixture
def dso(tmp_path):
    with running(Dso(tmp_path / "dso", workers=0)) as service:
        yield service


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def new_tab(browser):
    """Tabs of one browser window. The test fails if any of them logged an error."""
    tabs = []

    def open_tab():
        tabs.append(Tab(context))
        return tabs[-1]

    with browser.new_context() as context:
        yield open_tab
        assert [complaint for tab in tabs for complaint in tab.complaints] == []
