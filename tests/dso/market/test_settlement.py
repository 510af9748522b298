from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from gridseam.money import payment, total
from gridseam_dso.market.settlement import ISO, Books, Metered, settle, settle_readings

MW = st.floats(-50, 50)
PRICES = st.floats(-500, 500)
BOOKS = st.builds(
    Books,
    st.just("north"),
    st.sampled_from([1, 300, 3600]),
    st.sampled_from([0, 3.7]),
    st.just("@s"),
)
AWARDS = st.builds(
    SimpleNamespace,
    resource=st.sampled_from("xy"),
    injection_mw=MW,
    price=PRICES,
    make_whole=st.floats(0, 9),
)


@given(BOOKS, MW, MW, PRICES, st.lists(AWARDS, max_size=6), PRICES)
def test_the_iso_is_booked_its_own_payment_and_the_dso_keeps_nothing(
    books, award_mw, export_mw, lmp, awards, load_price
):
    dispatch = SimpleNamespace(
        awards=awards,
        export_mw=export_mw,
        firm_load_mw=books.firm_load_mw,
        firm_load_charge=books.firm_load_mw * load_price,
    )
    entries = settle(books, award_mw, lmp, dispatch, {"x": "acme", "y": "rival"})
    assert total(entries) == total(e for e in entries if e.kind == "make_whole") == 0
    assert total(e for e in entries if e.account == ISO) == -payment(award_mw, lmp, books.seconds)
    behind = "@firm-load" if books.firm_load_mw else "@s"
    assert {entry.account for entry in entries} <= {ISO, "acme", "rival", behind}


@given(BOOKS, MW, PRICES, st.lists(MW, min_size=1, max_size=6))
def test_no_chain_of_corrections_drifts_from_price_times_the_last_reading(
    books, awarded_mw, price, readings
):
    paid = payment(awarded_mw, price, books.seconds)
    for earlier, mw in zip([None, *readings], readings, strict=False):
        entries = settle_readings(books, [Metered("acme", "x", price, awarded_mw, earlier, mw)])
        assert total(entries) == 0
        paid += total(entry for entry in entries if entry.account == "acme")
    assert paid == payment(readings[-1], price, books.seconds)
