import json

from pytest import approx

from tests.dso.cli.test_market import run


def test_a_bid_is_shortened_for_the_prices_and_a_gap_is_named(tmp_path):
    offers, prices = tmp_path / "offers.csv", tmp_path / "prices.csv"
    offers.write_text(
        "resource,kind,node,mw,price\n"
        + "".join(f"unit,generator,1,{block}\n" for block in ("0.1,10", "1,40", "1,200"))
    )
    hours = [(0, 20), (1, 20), (2, 20), (4, 50)]
    prices.write_text("time,lmp\n" + "".join(f"2030-01-31 0{h}:00,{lmp}\n" for h, lmp in hours))
    options = "--max-segments", 2, "--prices", prices, "--time-zone", "UTC", "--json"
    done = run("bid", *options, offers=offers)
    document = json.loads(done.stdout)
    # Keeping 0.1 MW loses 10 $/h in one hour of four; keeping 1.1 MW loses 1 $/h in three.
    assert [mw for mw, _ in document["points"]] == approx([0, 1.1, 2.1])
    assert document["expected_loss"] == approx(0.75)
    assert "gap with no prices from 2030-01-31T03:00" in done.stderr

    prices.write_text("time,lmp\n2030-01-31 00:00,20\n")
    document = json.loads(run("bid", *options, offers=offers).stdout)
    assert [mw for mw, _ in document["points"]] == approx([0, 0.1, 2.1])
    assert (document["expected_loss"], document["error_bound"]) == approx((0, 80))
