import pytest
from playwright.sync_api import expect

from tests.dso.service.markets import grid_at
from tests.iso.api.markets import NOON
from tests.shared.service.hosting import eventually


@pytest.mark.long
def test_an_aggregator_offers_reserve_and_sees_it_held_and_called(iso, dso, new_tab, tmp_path):
    iso.operator.load_grid(grid_at(26))
    iso.operator.require_reserve("spin", "up", 10, shortage_price=5)
    dso.link(iso)
    key = dso.with_paper_feeder().operator.issue_key("aggregator", "acme").key
    tab = new_tab().sign_in(dso.url, key)
    tab.go("Offers")
    reserve = {"Up reserve (MW)": 0.2, "Up reserve asks": 2}
    tab.send("Post offer", {"For": "standing", "MW": 0.5, "Price": 25} | reserve)
    expect(tab.card("Standing offers")).to_contain_text("0.2 MW up at 2.00 $/MW an hour")
    tab.page.screenshot(path=tmp_path / "offers.png", full_page=True)
    dso.trade()
    iso.operator.call_reserve(NOON, "up", 0.5)
    eventually(lambda: list(dso.acme.calls()))
    tab.go("Awards")
    expect(tab.card("DDG1")).to_contain_text("It holds 0.2 of its 0.2 MW of up reserve")
    expect(tab.card("DDG1")).to_contain_text("it is to inject 0.4000 MW")
    tab.page.screenshot(path=tmp_path / "awards.png", full_page=True)
