"""The ISO operator's page of a day."""

import pytest
from playwright.sync_api import expect

from tests.iso.api.markets import Iso
from tests.iso.api.test_day_ahead import AHEAD, DAY, GRID, HOURS, PEAK, day_bid, with_peaker
from tests.shared.service.hosting import OPERATOR_KEY
from tests.system.consoles.browsing import running


@pytest.mark.long
def test_the_operator_commits_a_day_and_sees_it_beside_real_time(tmp_path, new_tab):
    with running(Iso(tmp_path / "iso", **AHEAD)) as iso:
        iso.operator.load_grid(GRID)
        with_peaker(iso)
        iso.enrolled("valley", "dso").submit_day_bids([day_bid()])
        tab = new_tab().sign_in(iso.url, OPERATOR_KEY)
        tab.go("Participants")
        tab.page.get_by_text("Register a generator").click()
        terms = {"Start cost": 500, "Least hours on": 2}
        tab.send("Register generator", {"Name": "peaker", "Participant": "acme", "Bus": 2} | terms)
        tab.go("Day-ahead")
        tab.send("Close the gate and commit", {"Day to clear": str(DAY)})
        row = tab.card("Commitments and awards").get_by_role("row").filter(has_text="peaker")
        expect(row).to_contain_text("1,700.00")
        expect(row.get_by_text("off")).to_have_count(23)

        iso.operator.set_load(HOURS[0], buses={2: 54})
        for hour in *HOURS[:3], PEAK:
            iso.operator.clear(hour)
        load = tab.card("The two settlements").get_by_role("row").filter(has_text="@load")
        expect(load).to_contain_text("80.00")
        assert tab.download("Download prices").count("DAY_AHEAD_HOURLY") == 50
        tab.wait_for_figures()
        tab.page.close()
