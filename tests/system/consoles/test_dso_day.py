"""The DSO's page of a day, for its operator and for an aggregator."""

from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from tests.dso.service.markets import Dso, resource
from tests.dso.service.test_day_ahead import BATTERY, DAY, HOURS, PEAK, trading
from tests.iso.api.markets import Iso
from tests.shared.service.hosting import OPERATOR_KEY
from tests.system.consoles.browsing import running


@pytest.fixture
def market(tmp_path):
    def iso(grid, **settings):
        service = stack.enter_context(running(Iso(tmp_path / "iso", workers=0, **settings)))
        service.operator.load_grid(grid)
        return service

    def dso(**settings):
        return stack.enter_context(running(Dso(tmp_path / "dso", workers=0, **settings)))

    with ExitStack() as stack:
        yield trading(SimpleNamespace(iso=iso, dso=dso))


@pytest.mark.long
def test_a_managed_battery_is_offered_and_its_day_shown_beside_real_time(market, new_tab, tmp_path):
    market.operator.register_aggregator("volt")
    battery = resource("B", "1", "storage", aggregator="volt", storage=BATTERY)
    market.operator.register_resources([battery])
    own = new_tab().sign_in(market.url, market.operator.issue_key("aggregator", "volt").key)
    own.send("Post offer", {"Or have it managed": 5})
    expect(own.card("Standing offers")).to_contain_text("managed, with wear at 5.00")

    tab = new_tab().sign_in(market.url, OPERATOR_KEY)
    tab.go("Day-ahead")
    tab.send("Close the gate and bid", {"Day to bid": str(DAY)})
    market.iso.operator.clear_day(DAY)
    market.operator.wait_for_day(DAY, 60)
    for hour in HOURS[17], PEAK:
        market.trade(hour)
    expect(tab.card("Schedules")).to_contain_text("north/DDG2")
    expect(tab.card("Planned charge of north/B")).to_be_visible()
    tab.wait_for_figures()
    tab.page.screenshot(path=tmp_path / "operator.png", full_page=True)
    assert "DAY_AHEAD_HOURLY" in tab.download("Download prices")

    own.page.bring_to_front()
    own.go("Day-ahead")
    expect(own.page.locator("#figures")).to_contain_text("80.00")
    expect(own.card("Schedules")).not_to_contain_text("DDG2")
    own.wait_for_figures()
    own.page.screenshot(path=tmp_path / "aggregator.png", full_page=True)
