"""Whole days on real processes. Gates are closed by hand, so a busy machine only slows them."""

import json
import random
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal

import pytest

from gridseam.client import IsoClient, UnavailableError
from gridseam.errors import InputError
from gridseam_demo.addresses import Addresses
from gridseam_demo.case_file import BUNDLED, read_case
from gridseam_demo.day.audit import audit_day, ledger_checks
from gridseam_demo.day.trading import PublishedDay, TradingDay
from gridseam_demo.launcher import Launcher
from gridseam_demo.market import Market, Models
from gridseam_demo.steps import set_up
from tests.shared.service.hosting import eventually

PATIENCE = 600


@contextmanager
def trading_on(case, day, interval_seconds):
    terms = case.day.model_copy(update={"date": day})
    settings = {"day_ahead": True, "time_zone": terms.time_zone}
    with Launcher() as launcher:
        at = Addresses.launched(launcher, case.dsos, interval_seconds=interval_seconds, **settings)
        launcher.wait_until_ready()
        with Market(case, Models(case), at) as market:
            set_up(market, lambda _: None)
            trading = TradingDay(market, terms)
            trading.prepare()
            yield trading, *launcher.services


@pytest.mark.long
def test_the_bundled_day_passes_its_audit():
    command = [sys.executable, "-m", "gridseam", "demo", "day", "--json"]
    run = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert run["audit"]["passed"]
    assert all(0 < sum(on) < 24 for on in run["on"].values())
    assert max(run["series"]["town battery plan (MWh)"]) == pytest.approx(5)
    for costs in run["audit"]["day_ahead"], run["audit"]["real_time"]:
        assert costs["ideal"] - 0.01 <= costs["market"] <= 1.01 * costs["ideal"]


@pytest.mark.long
def test_with_no_storage_a_day_of_23_hours_is_the_ideal_one_given_its_commitments(tmp_path):
    folder = shutil.copytree(BUNDLED / "day", tmp_path / "case")
    for offers in folder.glob("*.csv"):
        rows = [row.split(",")[:5] for row in offers.read_text().splitlines()]
        offers.write_text("".join(",".join(row) + "\n" for row in rows if row[1] != "storage"))
    with trading_on(read_case(folder), date(2030, 3, 10), 3600) as (trading, *_):
        trading.bid()
        trading.market.iso.clear_day(trading.day.date)
        trading.wait_until_scheduled()
        # The forecast comes true, since no battery is left to meet a surprise.
        trading.day = trading.day.model_copy(update={"actual": trading.day.forecast})
        for hour in trading.hours:
            trading.trade(hour)
        run = PublishedDay.fetch(trading)
    audit = audit_day(trading, run)
    assert (len(run.ahead), [check for check in audit.checks if not check.passed]) == (23, [])
    assert 0 < sum(on["gen2"] for on in run.on) < 23
    assert audit.ahead.market == pytest.approx(audit.ahead.ideal, rel=1e-8)
    assert run.report.cost == pytest.approx(audit.ahead.ideal, rel=1e-8)

    # The audit is not blind: it sees 10 kW too many, and a cent.
    noon, key = run.ahead[12], ("farms", "solar")
    more = noon.resources[key].injection_mw + 0.01
    noon.resources[key] = noon.resources[key].model_copy(update={"injection_mw": more})
    line = next(line for line in run.iso_ledger if line.account == "county")
    extra = [*run.iso_ledger, line.model_copy(update={"amount": Decimal("0.01")})]
    checks = audit_day(trading, replace(run, iso_ledger=extra)).checks
    assert {check.claim for check in checks if not check.passed} >= {
        "the dispatch keeps every limit",
        "each ledger sums to zero",
        "the ISO's and the DSOs' books agree",
    }


@pytest.mark.long
def test_both_ledgers_agree_to_the_cent_over_25_hours_through_kills_and_restarts():
    chance, day = random.Random(14), date(2030, 11, 3)

    def restart(service):
        service.start()
        service.wait_until_ready()

    def kill_iso_during(call, has_begun):
        with IsoClient(iso.url, iso.key, retries=0) as hasty, ThreadPoolExecutor() as threads:
            calling = threads.submit(call, hasty)
            eventually(has_begun, PATIENCE)
            iso.kill()
            with suppress(UnavailableError):
                calling.result()
        restart(iso)

    with trading_on(read_case("day"), day, 1800) as (trading, iso, dso):
        market = trading.market
        up, down = market.iso, market.dsos["county"]
        # The ISO is away when the DSO bids, and the DSO when the ISO commits and awards.
        iso.kill()
        trading.bid()
        dso.kill()
        restart(dso)
        restart(iso)
        eventually(lambda: up.day(day).bids == 2, PATIENCE)
        dso.kill()
        kill_iso_during(lambda c: c.clear_day(day), lambda: up.day(day).state != "open")
        eventually(lambda: up.day(day).state == "cleared", PATIENCE)
        starts = [hour + timedelta(minutes=late) for hour in trading.hours for late in (0, 30)]
        up.clear(starts[0])  # The DSO has heard nothing of the day, and has not bid for this.
        restart(dso)
        trading.wait_until_scheduled()
        trading.expect(trading.day.actual, trading.hours[1:])

        for index, start in enumerate(starts[1:], 1):
            down.close_gate(start)
            eventually(lambda at=start: up.interval(at).bids == 2, PATIENCE)
            if index == 4:  # The hour that the clocks repeat.
                kill_iso_during(
                    lambda c, at=start: c.clear(at),
                    lambda at=start: up.interval(at).state != "open",
                )
            up.clear(start)
            if index in (3, 37):
                time.sleep(chance.uniform(0, 0.05))
                dso.kill()
                restart(dso)
            down.wait_until_settled(start, PATIENCE)
        down.wait_until_settled(starts[0], PATIENCE)

        checks = ledger_checks(list(up.entries()), {"county": list(down.entries())})
        assert [check.gap for check in checks] == [0, 0]
        for name in "day-ahead", "real-time":
            owed = up.statement("county", market=name)
            assert owed.total == -down.statement("@iso", market=name).total != 0
        assert len(up.statement("county", market="day-ahead").items) == 2 * 25
        for service in up, down:
            assert service.replay_day(day).matches
            assert all(service.replay(starts[index]).matches for index in (0, 3, 4, 37))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("min_up_hours = 4", "min_up = 4", "day.units.gen2.min_up: unknown key"),
        ("gen3 =", "gen9 =", "day.units.gen9: grid.m has no such generator"),
        ("0.52, ", "", "day.forecast.load"),
        ("bus = 3", 'bus = 3\nmodel = "ac"', "neither the ac model"),
    ],
)
def test_a_fault_in_a_day_is_placed(tmp_path, old, new, words):
    file = shutil.copytree(BUNDLED / "day", tmp_path / "case") / "case.toml"
    file.write_text(file.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=words):
        Models(read_case(file))
