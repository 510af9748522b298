"""No form changes a value or a target in silence, and every record can be reached."""

import re

import pytest
from playwright.sync_api import expect

from gridseam.contracts.dso_registry import FeederSettings, Resource, Storage
from gridseam.intervals import stamp
from tests.dso.service.markets import PAPER_OFFERS, feeder_file, grid_at, offer, resource
from tests.iso.api.markets import HOUR, NOON
from tests.shared.service.hosting import OPERATOR_KEY


def as_acme(dso, tab, page="offers"):
    return tab.sign_in(f"{dso.url}/#/{page}", dso.operator.issue_key("aggregator", "acme").key)


def page_of(service, name, **query):
    page = service.http.get(f"/console/pages/{name}", params=query, timeout=60)
    assert page.status_code == 200
    return page.text


def blocks(posted):
    return [(block.mw, block.price) for block in posted.blocks]


def test_an_offer_is_edited_whole_and_numbers_and_targets_stay_as_meant(dso, new_tab):
    dso.with_paper_feeder()
    dso.acme.post_offers([offer("DDG2", (0.123456789, 15), (0.2, 18), tan_phi=0.33, min_mw=0.1)])
    tab = as_acme(dso, new_tab())
    tab.card("Standing offers").get_by_role("button", name="Edit").click()
    expect(tab.form("Post offer").get_by_label("Mvar per MW")).to_have_value("0.33")
    for typed in "1,500", "1.020,5", "5 kW":
        form = tab.send("Post offer", {"Price": typed}, outcome="bad")
        expect(form.locator("[aria-invalid]")).to_have_value(typed)
    tab.send("Post offer", {"Price": "20,5"})
    (posted,) = dso.acme.offers()
    assert blocks(posted) == [(0.123456789, 15), (0.2, 20.5)]
    assert (posted.resource, posted.tan_phi, posted.min_mw) == ("DDG2", 0.33, 0.1)

    form.get_by_role("button", name="Remove").first.click()
    (when,) = form.get_by_label("For").select_option(index=2)
    tab.send("Post offer")
    tab.card("Enter an offer").get_by_label("Resource").select_option("north/DDG1")
    expect(form.get_by_label("Price")).to_have_value("")
    tab.send("Post offer", {"MW": "0,5", "Price": 25})
    assert [blocks(one) for one in dso.acme.offers(when)] == [[(0.5, 25)], [(0.2, 20.5)]]
    assert list(dso.acme.offers()) == [posted]


def test_mvar_alone_are_offered_in_the_form(dso, new_tab):
    dso.with_paper_feeder().operator.register_resources([resource("DDG1", max_mvar=0.5)])
    tab = as_acme(dso, new_tab())
    tab.card("Enter an offer").get_by_label("Resource").select_option("north/DDG1")
    tab.form("Post offer").get_by_label("For").select_option("standing")
    tab.send("Post offer", {"Would make or take": "0,4", "Price of those": 2})
    expect(tab.card("Standing offers")).to_contain_text("±0.4 Mvar at 2.00 $/Mvarh")


@pytest.mark.long
def test_an_operator_picks_branches_and_the_feeder_stays_chosen(dso, new_tab):
    dso.with_paper_feeder().operator.register_feeder("south", feeder_file(), 2)
    tab = new_tab().sign_in(f"{dso.url}/#/overrides", OPERATOR_KEY)
    tab.form("Add override").get_by_label("Feeder").select_option("south")
    expect(tab.card("Map of south")).to_be_visible()
    tab.card("Branches").get_by_role("button", name="Pick").click()
    tab.send("Add override", {"At most": "0,05", "Reason": "Heat"})

    tab.wait_for_figures()
    diamond = tab.page.locator("#figure-map .trace").last.locator(".point")
    diamond.hover(force=True)
    expect(tab.page.locator(".hovertext")).to_have_text("1-2")
    diamond.click(force=True)
    expect(tab.form("Add override").get_by_label("Or branch")).to_have_value("1-2")
    ended = {"From": "2001-01-01T00:00", "Until": "2001-01-02T00:00"}
    form = tab.send("Add override", {"At most": 0, "Reason": "Storm", **ended})
    expect(form.get_by_role("status")).to_contain_text("Warning:")
    made = [(one.feeder, one.branch, one.max_mw) for one in dso.operator.overrides()]
    assert made == [("south", "1-2", 0), ("south", "1-2", 0.05)]


@pytest.mark.long
def test_a_slip_of_units_is_sent_only_when_confirmed_and_a_list_keeps_its_choice(dso, new_tab):
    dso.with_paper_feeder(feeder_file(load_mw=0.05))
    tab = new_tab().sign_in(f"{dso.url}/#/feeder?feeder=north", OPERATOR_KEY)
    form, overrule = tab.form("Set load"), tab.page.get_by_role("button", name="are right")
    (when,) = form.get_by_label("For").select_option(index=1)
    for scale in 900, 800:
        form.get_by_label("Times").fill(str(scale))
        expect(overrule).to_have_count(0)
        tab.send("Set load", outcome="bad")
        tab.excuse(422)
    assert dso.operator.load("north", when).scale == 1
    overrule.click()
    expect(form.get_by_role("status")).to_have_text("The load is set.")
    assert (dso.operator.load("north", when).scale, dso.operator.load("north").scale) == (800, 1)

    dso.operator.set_load_profile("north", [0.5, 1] * 84)
    expect(tab.card("Load profile")).to_contain_text("give a period of 7 days")
    expect(form.get_by_label("For")).to_have_value(when)


@pytest.mark.long
def test_a_feeder_that_was_left_out_says_so_and_yesterday_can_be_reached(iso, dso, new_tab):
    iso.operator.load_grid(grid_at(30))
    dso.link(iso, buses=[1])
    dso.with_paper_feeder().acme.post_offers(PAPER_OFFERS)
    dso.operator.register_feeder("south", feeder_file(), 1)
    dso.operator.register_feeder("a bid of one point", feeder_file(load_mw=0.01), 2)
    dso.trade(0)
    dso.trade(24)
    for tab in new_tab().sign_in(dso.url, OPERATOR_KEY), as_acme(dso, new_tab(), "awards"):
        tab.page.get_by_label("Day", exact=True).fill("2030-01-01")
        steps = tab.card("Interval 2030-01-01 12:00")
        expect(steps.locator(".missed")).to_contain_text(["left out", "nothing is booked"])
        expect(steps.locator(".done")).to_contain_text(["Gate closed", "Bid made"])
        tab.wait_for_figures()


@pytest.mark.long
def test_a_day_and_a_search_reach_what_the_lists_leave_off(iso, dso):
    iso.operator.load_grid(grid_at(30))
    dso.link(iso, buses=[1])
    dso.with_paper_feeder().acme.post_offers(PAPER_OFFERS)
    dso.operator.register_feeder("south", feeder_file(), 1)
    dso.trade(0)
    dso.trade(24)
    for service in iso, dso:
        assert "Interval 2030-01-02 12:00" in page_of(service, "market")
        assert "Interval 2030-01-01 12:00" in page_of(service, "market", day="2030-01-01")
        assert "No interval of 2029-01-01" in page_of(service, "market", day="2029-01-01")
    left_out = page_of(dso, "market", feeder="north", interval=stamp(NOON + 24 * HOUR))
    assert re.findall(r'class="missed">(\w+)', left_out) == ["Awarded", "Settled"]
    assert 'data-pick="branch" value="1-2"' in page_of(iso, "grid", search="1-")

    dso.operator.register_resources([resource(f"roof {number:04}") for number in range(2001)])
    assert "roof 2000" not in page_of(dso, "offers")
    for name in "offers", "resources":
        found = page_of(dso, name, search="ROOF 2000")
        assert "roof 2000" in found
        assert "roof 0000" not in found


def test_a_form_that_replaces_a_record_has_all_of_its_fields(dso):
    dso.with_paper_feeder()
    on_feeder = set(re.findall(r'name="(\w+)"', page_of(dso, "feeder", feeder="north")))
    assert on_feeder >= FeederSettings.model_fields.keys()
    page = page_of(dso, "resources", resource="north/DDG1")
    on_resource = set(re.findall(r'name="resources/0/(?:storage/)?(\w+)"', page))
    assert on_resource == {*Resource.model_fields, *Storage.model_fields} - {"storage"}
