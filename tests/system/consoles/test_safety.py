"""Names stay text, other sites get nowhere, and the keyboard reaches everything."""

import httpx
import pytest
from fastapi import FastAPI
from fastapi.responses import HTMLResponse
from playwright.sync_api import expect

from gridseam.curves import Curve
from gridseam.plots import save_page, supply_stack_figure
from gridseam_dso.web import CONSOLE
from tests.dso.service.markets import PAPER_OFFERS, Dso, feeder_file, grid_at, offer, resource
from tests.iso.api.markets import NOON, Iso
from tests.shared.service.hosting import OPERATOR_KEY, hosted
from tests.system.consoles.browsing import running

MARKUP = "<img src=x onerror=alert(1)>\"'<b>&amp;$x$ %{y}"
CONTROLS = "a[href], button, input, select, summary, [tabindex='0']"


@pytest.fixture(scope="module")
def iso(tmp_path_factory):
    with running(Iso(tmp_path_factory.mktemp("iso"))) as service:
        yield service


@pytest.fixture(scope="module")
def dso(tmp_path_factory):
    with running(Dso(tmp_path_factory.mktemp("dso"), workers=0)) as service:
        yield service


@pytest.fixture(scope="module", autouse=True)
def traded(iso, dso):
    iso.operator.load_grid(grid_at(20))
    dso.link(iso)
    dso.with_paper_feeder().acme.post_offers(PAPER_OFFERS)
    dso.operator.register_feeder(MARKUP, feeder_file(), 2)
    dso.operator.register_resources([resource(f"</td>{MARKUP}", feeder=MARKUP)])
    dso.acme.post_offers([offer(f"</td>{MARKUP}", (0.05, 10))])
    dso.operator.override(MARKUP, resource=f"</td>{MARKUP}", max_mw=1, reason=MARKUP)
    dso.trade()


def unreached_by_keyboard(page):
    count = page.evaluate(
        """selector => {
            for (const details of document.querySelectorAll("details")) details.open = true;
            window.unreached = new Set([...document.querySelectorAll(selector)].filter(
                (control) => control.checkVisibility()));
            document.addEventListener("focusin", ({ target }) => unreached.delete(target));
            document.querySelector("#menu a").focus();
            unreached.delete(document.activeElement);
            return unreached.size;
        }""",
        CONTROLS,
    )
    # A date field takes several presses.
    for _ in range(count):
        if not page.evaluate("unreached.size"):
            break
        for _ in range(8):
            page.keyboard.press("Tab")
    return page.evaluate("[...unreached].map((control) => control.outerHTML)")


@pytest.mark.parametrize(
    ("user", "naming"),
    [
        pytest.param("iso", {"Market", "Participants"}, marks=pytest.mark.long),
        pytest.param(
            "dso", {"Market", "Feeders", "Resources", "Overrides"}, marks=pytest.mark.long
        ),
        ("aggregator", {"Offers", "Awards", "Statements"}),
    ],
)
def test_every_page_shows_names_as_text_fits_a_phone_and_suits_the_keyboard(
    new_tab, iso, dso, user, naming
):
    tab = new_tab()
    page = tab.page
    page.set_viewport_size({"width": 360, "height": 400})
    key = dso.operator.issue_key(user, "acme").key if user == "aggregator" else OPERATOR_KEY
    tab.sign_in(iso.url if user == "iso" else dso.url, key)
    for name in page.get_by_role("navigation").get_by_role("link").all_inner_texts():
        tab.go(name)
        tab.wait_for_figures()
        expect(page.locator("main img, main b:not([role]), #refusal")).to_have_count(0)
        assert name not in naming or MARKUP in page.locator("main").inner_text()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, name
        unlabelled = "fields => fields.filter((field) => !field.labels.length).length"
        assert not page.locator("select, input:not([type=hidden])").evaluate_all(unlabelled)
        assert unreached_by_keyboard(page) == [], name


def test_another_site_can_neither_act_nor_read_nor_frame(new_tab, dso):
    tab = new_tab().sign_in(f"{dso.url}/#/keys", OPERATOR_KEY)
    assert tab.page.context.cookies() == []
    before = list(dso.operator.changes())
    close = f"{dso.url}/v1/intervals/2030-01-01T13:00:00Z/close"
    other = FastAPI()
    form = f'<form method="post" action="{close}"><button>Win</button></form>'
    other.get("/")(lambda: HTMLResponse(f'{form}<iframe src="{dso.url}/"></iframe>'))

    with hosted(other) as elsewhere:
        page = tab.page  # The very tab that is signed in.
        page.goto(elsewhere)
        assert page.evaluate("sessionStorage.length") == 0
        assert page.frames[1].locator("#sign-in").count() == 0
        attempt = "([url, how]) => fetch(url, how).then((answer) => answer.type, () => 'blocked')"
        blind = {"method": "POST", "mode": "no-cors", "credentials": "include"}
        assert page.evaluate(attempt, [close, blind]) in ("opaque", "blocked")
        reading = [f"{dso.url}/console/pages/keys", {"credentials": "include"}]
        assert page.evaluate(attempt, reading) == "blocked"
        with page.expect_response(close) as posted:
            page.get_by_role("button", name="Win").click()
        assert posted.value.status == 401

    assert list(dso.operator.changes()) == before
    assert [interval.start for interval in dso.operator.intervals()] == [NOON]
    assert any("frame-ancestors" in complaint for complaint in tab.complaints)
    tab.complaints.clear()


@pytest.mark.long
def test_sign_ins_on_two_ports_stay_apart_and_end_with_the_key(new_tab, iso, dso):
    issued = dso.operator.issue_key("aggregator", "acme")
    tab = new_tab().sign_in(iso.url, OPERATOR_KEY).sign_in(dso.url, issued.key)
    tab.page.goto(iso.url)
    expect(tab.page.get_by_role("link", name="Participants")).to_be_visible()
    tab.page.get_by_role("button", name="Sign out").click()
    assert tab.page.evaluate("sessionStorage.length") == 0

    tab.page.goto(dso.url)
    expect(tab.card("Enter an offer")).to_be_visible()
    dso.operator.revoke_key(issued.id)
    expect(tab.page.get_by_role("heading", name="Sign in")).to_be_visible()
    expect(tab.page.locator("main")).to_be_empty()
    tab.excuse(401)


def test_pages_and_figures_show_no_more_than_the_api_would(dso):
    dso.enrolled("rival")
    rival = {"authorization": f"Bearer {dso.operator.issue_key('aggregator', 'rival').key}"}
    query = {"feeder": "north", "interval": NOON.isoformat(), "resource": "north/DDG1"}
    query["day"] = NOON.date().isoformat()
    not_traded = {"day-price", "day-schedule", "day-charge"}
    with httpx.Client(base_url=f"{dso.url}/console", params=query, verify=False) as http:
        for name in CONSOLE.figures:
            assert http.get(f"/figures/{name}").status_code == 401
            refusal = http.get(f"/figures/{name}", headers=rival).status_code
            assert refusal == (404 if name in not_traded else 403), name
        for name in {name for pages in CONSOLE.pages.values() for name in pages}:
            assert http.get(f"/pages/{name}").status_code == 401
            page = http.get(f"/pages/{name}", params={"account": "acme"}, headers=rival)
            assert page.status_code == 200
            assert "DDG" not in page.text


def test_a_mistyped_address_gets_a_message(iso, dso):
    mistyped = [
        {"interval": "2030-01-01T12:07Z"},
        {"interval": "9999-12-31T23:00Z"},
        {"feeder": "..", "account": "..", "bus": "²"},
        {"feeder": "\0", "after": "\0", "bus": "9" * 30},
        {"to": "9999-12-31", "feeder": "gone"},
    ]
    for service, paths in [
        (iso, ["pages/market", "pages/statements", "figures/history", "figures/stack"]),
        (dso, ["pages/market", "pages/feeder", "pages/offers", "figures/map", "figures/bid"]),
    ]:
        for path in paths:
            for query in mistyped:
                answer = service.http.get(f"/console/{path}", params=query)
                assert answer.status_code in (200, 404, 422), (path, query)


def test_a_saved_page_draws_offline_and_keeps_names_as_text(new_tab, tmp_path):
    curve = Curve.from_points([(0, 0), (1, 20)])
    stack = supply_stack_figure({}, {MARKUP: curve})
    parts = {MARKUP: stack, "Table": [{"name": MARKUP, "mw": -1e-9}], "Note": MARKUP}
    save_page(tmp_path / "report.html", MARKUP, parts)
    tab = new_tab()
    tab.page.goto((tmp_path / "report.html").as_uri())
    expect(tab.page.get_by_role("cell")).to_have_text([MARKUP, "0.0000"])
    expect(tab.page.get_by_text("Price ($/MWh)")).to_be_visible()
    hover = "plot => Plotly.Fx.hover(plot, [{curveNumber: 1, pointNumber: 0}])"
    tab.page.locator("[data-figure]").evaluate(hover)
    expect(tab.page.locator(".hovertext")).to_contain_text(MARKUP)
    assert tab.requested == [(tmp_path / "report.html").as_uri()]
