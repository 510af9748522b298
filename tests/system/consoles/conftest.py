import pytest

from tests.system.consoles.browsing import Tab, chromium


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
