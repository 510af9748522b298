"""Each user's job in a real browser, on the paper's small example with hour-long intervals."""

import csv
import re

import pytest
from playwright.sync_api import expect

from tests.conftest import ROOT
from tests.dso.service.markets import PAPER_OFFERS, Dso, feeder_file
from tests.shared.service.hosting import OPERATOR_KEY
from tests.system.consoles.browsing import running

GRID = (ROOT / "services/demo/gridseam_demo/cases/illustrative/grid.m").read_bytes()


def cells(card, name):
    return card.get_by_role("row").filter(has_text=name).get_by_role("cell")


def drawn(tab, figure, trace):
    tab.wait_for_figures()
    return tab.page.locator(f"#figure-{figure}").evaluate("(plot, i) => plot.data[i]", trace)


@pytest.mark.long
def test_three_users_take_an_empty_market_to_its_statements(iso, dso, new_tab):
    at_iso = new_tab().sign_in(iso.url, OPERATOR_KEY)
    at_iso.go("Grid")
    at_iso.send("Upload grid", {"MATPOWER": ("grid.m", GRID)})
    at_iso.go("Participants")
    callback = dso.operator.callback_url
    at_iso.send("Register participant", {"Name": "town", "A DSO's callback": callback})
    link = {"Key": at_iso.secret("Issue key"), "Signing": at_iso.secret("Show signing secret")}

    at_dso = new_tab().sign_in(dso.url, OPERATOR_KEY)
    at_dso.go("Feeders")
    at_dso.send("Link the ISO", {"Address": iso.url, **link})
    upload = {"Zipped": ("feeder.m", feeder_file()), "Name": "north", "Transmission bus": 2}
    at_dso.send("Register feeder", upload)
    at_dso.go("Resources")
    at_dso.send("Register aggregator", {"Name": "acme"})
    at_dso.send("Register resource", {"Name": "DDG1", "Node": "1"})
    at_dso.send("Register resource", {"Name": "DDG2", "Node": "2"})

    acme = new_tab().sign_in(dso.url, at_dso.secret("Issue key"))
    acme.page.get_by_role("button", name="Add a block").click()
    acme.form("Post offer").get_by_label("MW", exact=True).first.fill("0.2")
    acme.form("Post offer").get_by_label("Price").first.fill("25")
    acme.send("Post offer", {"MW": 0.3, "Price": 25})
    saved = "Resource;Kind;Node;kW;Price\nDDG2;generator;2;500;15,00\n".encode("utf-16")
    acme.send("Upload offers", {"CSV": ("offers.csv", saved)})
    expect(acme.card("Standing offers")).to_contain_text("0.2 MW at 25.00; 0.3 MW at 25.00")
    expect(acme.card("Standing offers")).to_contain_text("0.5 MW at 15.00")
    acme.go("Awards")

    at_dso.go("Market")
    at_dso.send("Close the gate and bid")
    at_iso.go("Market")
    expect(cells(at_iso.card("Who has bid"), "north")).to_contain_text(["town", "DSO bid"])
    at_iso.send("Close the gate and clear")

    # Nobody reloads from here on.
    expect(cells(at_iso.card("Awards"), "north")).to_contain_text(["0.200", "25.000", "5.00"])
    expect(cells(at_iso.card("Settlement"), "town")).to_have_text(["town", "5.00"])
    assert drawn(at_iso, "stack", 1)["y"] == [15, 25]
    assert drawn(at_iso, "buses", 0)["y"] == [25, 25]

    awards = at_dso.card("Awards on this feeder")
    expect(cells(awards, "DDG2")).to_contain_text(["0.1000", "15.000", "1.50"])
    expect(at_dso.card("Limits")).to_contain_text("real flow on 1-2")
    expect(at_dso.card("Bid")).to_contain_text("Award: 0.200 MW at 25.00 $/MWh")
    assert [round(cost, 6) for cost in drawn(at_dso, "bid", 0)["y"]] == [0, 1.5, 14]
    assert [round(price, 6) for price in drawn(at_dso, "map", 2)["marker"]["color"]] == [15, 25]
    at_dso.page.get_by_label("Colour", exact=False).first.select_option("loading")
    expect(at_dso.card("Feeder")).to_contain_text("80 to 100%")

    expect(acme.card("DDG2")).to_contain_text("Partly taken: 0.1 of 0.5 MW")
    expect(acme.card("DDG2")).to_contain_text("-10.00 for feeder congestion")
    acme.go("Statements")
    lines = csv.DictReader(acme.download("Download CSV").splitlines())
    assert {line["subject"]: line["amount"] for line in lines} == {"DDG1": "2.50", "DDG2": "1.50"}

    for tab, service in (at_iso, iso), (at_dso, dso), (acme, dso):
        own = f"{service.url}/", f"blob:{service.url}/"
        assert [url for url in tab.requested if not url.startswith(own)] == []
        assert tab.requested.count(f"{service.url}/") == 1


def test_errors_show_in_place_and_nothing_typed_is_lost(dso, new_tab):
    dso.with_paper_feeder()
    tab = new_tab().sign_in(dso.url, dso.operator.issue_key("aggregator", "acme").key)
    form = tab.send("Post offer", {"MW": -1, "Price": 20}, outcome="bad")
    tab.excuse(422)
    expect(form.locator("[aria-invalid]")).to_have_attribute("name", "offers/0/blocks/0/mw")
    expect(form.locator("[aria-invalid]")).to_be_focused()
    expect(form.locator(".fault")).to_contain_text("greater than or equal to 0")

    bad = b"resource,kind,node,mw,price\nDDG1,generator,1,half,20\nDDG3,generator,2,1,20\n"
    listed = tab.send("Upload offers", {"CSV": ("offers.csv", bad)}, outcome="bad")
    tab.excuse(422)
    expect(listed.get_by_role("listitem")).to_contain_text(["line 2, mw", "line 3, resource"])

    dso.acme.post_offers(PAPER_OFFERS)
    dso.operator.override("north", resource="DDG2", max_mw=0.05, reason="Transformer work")
    expect(tab.card("Overrides by the DSO")).to_contain_text("Transformer work")
    expect(form.get_by_label("Price")).to_have_value("20")

    tab.card("Standing offers").get_by_role("button", name="Withdraw").first.click()
    expect(tab.page.locator("#toast")).to_contain_text("withdrawn")
    assert [one.resource for one in dso.acme.offers() if one.blocks] == ["DDG2"]


@pytest.mark.long
def test_an_operator_changes_a_feeder_overrides_it_and_registers_a_battery(dso, new_tab):
    dso.with_paper_feeder(balanced=True)
    tab = new_tab().sign_in(f"{dso.url}/#/overrides", OPERATOR_KEY)
    tab.send("Add override", {"Or branch": "1-2", "At most": 0.05, "Reason": "Hot weather"})
    assert [(one.branch, one.max_mw) for one in dso.operator.overrides()] == [("1-2", 0.05)]
    tab.page.get_by_role("button", name="Lift").click()
    expect(tab.card("On record").get_by_role("button")).to_have_count(0)

    tab.go("Resources")
    sizes = {"Charge (MW)": 1, "Discharge (MW)": 2, "Capacity": 4, "Charge now": 3}
    tab.send("Register resource", {"Name": "battery", "Kind": "storage", "Node": "2", **sizes})
    tab.go("Offers")
    tab.card("Enter an offer").get_by_label("Resource").select_option("north/battery")
    expect(tab.card("Enter an offer")).to_contain_text("holding 3.000 of 4.000 MWh")
    tab.send("Post offer", {"MW": 1, "Price": 12})
    assert [one.charge_blocks[0].price for one in dso.operator.offers()] == [12]

    tab.go("Feeders")
    tab.page.get_by_role("link", name="north").click()
    tab.send("Save settings", {"Lowest voltage": 0.9})
    tab.send("Set load", {"Times": 0.5})
    feeder = dso.operator.feeder("north")
    assert (feeder.vmin, feeder.balanced, dso.operator.load("north").scale) == (0.9, True, 0.5)


@pytest.mark.long
def test_the_gate_counts_down_and_a_half_filled_form_outlasts_it(new_tab, tmp_path):
    with running(Dso(tmp_path, workers=0, clock=True, interval_seconds=3)) as dso:
        dso.with_paper_feeder()
        tab = new_tab().sign_in(dso.url, dso.operator.issue_key("aggregator", "acme").key)
        expect(tab.page.get_by_role("timer")).to_have_text(re.compile(r"0:0[0-3]"))
        form = tab.form("Post offer")
        (first,) = form.get_by_label("For").select_option(index=1)
        form.get_by_label("MW", exact=True).fill("0.25")
        # Up to "UTC", since a gate at 12:00 would otherwise match 12:00:03.
        first_gate = tab.page.locator("#clock").inner_text().partition("closes")[0]
        expect(tab.page.locator("#clock")).not_to_contain_text(first_gate)
        expect(form.get_by_label("MW", exact=True)).to_have_value("0.25")
        expect(form.get_by_label("MW", exact=True)).to_be_focused()
        expect(form.get_by_label("For")).to_have_value(first)
        expect(form.get_by_role("option").nth(7)).to_be_attached()
        tab.page.close()
