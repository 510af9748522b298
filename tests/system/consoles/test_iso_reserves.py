"""The ISO's operator requires and calls reserve in a browser."""

import pytest
from playwright.sync_api import expect

from tests.iso.api.markets import NOON
from tests.iso.api.test_reserves import GRID, market
from tests.shared.service.hosting import OPERATOR_KEY


@pytest.mark.long
def test_the_operator_requires_reserve_calls_it_and_sees_who_failed(iso, new_tab):
    tab = new_tab().sign_in(iso.url, OPERATOR_KEY)
    tab.go("Reserves")
    iso.operator.load_grid(GRID)
    tab.send("Require reserve", {"Name": "<east>", "MW": 5, "Buses": "2"})
    assert [(one.name, one.buses) for one in iso.operator.requirements()] == [("<east>", [2])]
    market(iso)
    tab.page.reload()
    expect(tab.page.get_by_role("row", name="system up 30.000 0.000 32.000")).to_be_visible()
    tab.send("Call reserve", {"Share": 0.5})
    assert iso.operator.interval(NOON).call.mw == pytest.approx(15)
    iso.operator.post_readings(NOON, [{"resource": "north", "mw": 0}])
    tab.page.reload()
    expect(tab.card("Who holds it").get_by_role("row", name="north")).to_contain_text("failed")
