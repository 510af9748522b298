"""The operator's page for an ISO that does not run gridseam."""

import pytest
from playwright.sync_api import expect

from tests.dso.service.markets import PAPER_OFFERS, feeder_file
from tests.iso.api.markets import NOON
from tests.shared.service.hosting import OPERATOR_KEY


@pytest.mark.long
def test_the_operator_sets_terms_takes_the_table_and_enters_the_award(dso, new_tab):
    dso.with_paper_feeder().acme.post_offers(PAPER_OFFERS)
    dso.operator.register_feeder("small", feeder_file(load_mw=0.03), 3)
    tab = new_tab().sign_in(dso.url, OPERATOR_KEY)
    tab.go("Outside ISO")
    tab.send("Set terms", {"Resolution": 0.04})
    tab.send("Close the gate and bid", {"Next interval": "2030-01-01T12:00"})
    expect(tab.card("Awards, and what the terms cost")).to_contain_text("nothing is offered")
    assert "north,2,step,0.08,0.12,0.04,20.0" in tab.download("Download bids")

    award = {"Feeder": "north", "Price": 25, "Whole export": 200}
    expect(tab.send("Enter award", award, "bad")).to_contain_text("kW")
    tab.excuse(422)
    tab.send("Enter award", {"Whole export": 0.2})
    tab.form("Enter award").get_by_label("Replace").check()
    tab.send("Enter award", {"Feeder": "north", "Price": 30})
    tab.send("Upload awards", {"Columns": ("prices.csv", b"interval,lmp\n2030-01-01T12:00Z,30\n")})
    dso.operator.wait_until_settled(NOON, 60)
    assert dso.balances()["@iso"] == "-17.10"
    expect(tab.page.get_by_text("no award yet")).to_have_count(0)
