"""Real processes trade on the clock while they are killed and their messages are mistreated.

Nobody steps the market. The short runs wait for its progress, so a busy machine only slows them.
"""

import json
from collections import Counter, defaultdict
from decimal import Decimal

import pytest

from tests.system.unattended.aggregators import BATTERY, ENGINE_MW, posting
from tests.system.unattended.market import INTERVAL, LMPS, OWNERS, running_market
from tests.system.unattended.mishaps import Mishaps

HOURS = INTERVAL.total_seconds() / 3600


@pytest.mark.long
@pytest.mark.parametrize(("database", "seed"), [("sqlite", 1), ("postgresql", 2)])
def test_a_short_run_of_faults_loses_nothing(tmp_path, database, seed):
    with running_market(tmp_path, database, 0.9, seed=seed) as market:
        figures = run_with_faults(market, seed, intervals=1)
    assert figures["traded on its own bid"] >= 3 * len(OWNERS)


@pytest.mark.long
@pytest.mark.parametrize(("database", "seed"), [("sqlite", 3), ("postgresql", 4)])
def test_200_intervals_of_faults_lose_nothing(tmp_path, database, seed):
    dsos = "east", "west"
    with running_market(tmp_path, database, 1.5, seed=seed, dsos=dsos, workers=1) as market:
        figures = run_with_faults(market, seed, intervals=200, calm=2)
    print(json.dumps(figures, indent=2))
    assert figures["traded on its own bid"] >= figures["intervals"] * len(dsos) * len(OWNERS) / 2
    assert min(figures["iso killed"], figures["dso killed"], figures["database away"]) >= 3
    assert figures["offers late"] > 0
    assert figures["traded on a default bid"] > 0


@pytest.mark.long
def test_two_replicas_of_each_service_act_once_and_stand_in_for_each_other(tmp_path):
    with running_market(tmp_path, "postgresql", 1.0, replicas=2) as market:
        mishaps, first = Mishaps(market, seed=5), market.clock.open_interval()
        with posting(market.aggregators):
            mishaps.spoil_messages(True)
            market.clock.wait(6)
            market.wait_for_trade()
            for party in market.parties:
                mishaps.kill(party)
            mishaps.spoil_messages(False)
            market.wait_for_trade()
        check_everything(market, mishaps, first)


def run_with_faults(market, seed, intervals, calm=0):
    """Whole rounds of mishaps, until so many intervals have passed and every fault has come."""
    mishaps, first = Mishaps(market, seed), market.clock.open_interval()
    with posting(market.aggregators):
        mishaps.spoil_messages(True)
        while market.clock.open_interval() < first + intervals * INTERVAL:
            mishaps.round(calm)
        mishaps.await_every_message_fault()
        mishaps.spoil_messages(False)
    market.launcher.require_running()
    figures = check_everything(market, mishaps, first)
    assert mishaps.happened.keys() == {"iso killed", "dso killed", "database away"}
    assert figures["ran the safe dispatch"] > 0
    return dict(figures) | mishaps.happened | mishaps.messages()


def check_everything(market, mishaps, first):
    posts = [post for aggregator in market.aggregators for post in aggregator.posts]
    end = max(market.clock.open_interval(), *(post.interval or first for post in posts)) + INTERVAL
    starts = [first + n * INTERVAL for n in range((end - first) // INTERVAL)]
    market.wait_until_settled(first, end)
    figures = Counter(f"offers {post.answer}" for post in posts) + Counter(intervals=len(starts))
    assert figures["offers acknowledged"] > 0

    ledgers = {party.name: list(party.operator.entries(end=end)) for party in market.parties}
    for name, ledger in ledgers.items():
        check_ledger(ledger, mishaps.seen_booked[name])
        figures["ledger lines"] += len(ledger)
    awards = check_cleared_once(market.iso, starts, ledgers["iso"])
    for dso in market.dsos:
        check_books_agree(dso.name, ledgers["iso"], ledgers[dso.name])
        check_told_one_award(dso, awards)
        for start in starts:
            figures.update(check_settled_once(dso, start, awards, ledgers[dso.name]))
        check_batteries_moved_once(dso)
    for party in market.parties:
        assert [start for start in starts if not party.operator.replay(start).matches] == []
    for party in reversed(market.parties):
        check_stops_with_a_clean_log(party, market.secrets)
    return figures


def check_stops_with_a_clean_log(party, secrets):
    party.replicas[-1].stop()
    assert any('"stopped"' in line for line in log_of(party))
    unwanted = ["Traceback", *secrets]
    assert [line for line in log_of(party) if any(text in line for text in unwanted)] == []


def check_ledger(ledger, seen_booked):
    journals = defaultdict(Decimal)
    for line in ledger:
        journals[line.interval, line.journal] += line.amount
    assert set(journals.values()) == {0}
    lines = Counter((x.interval, x.journal, x.account, x.kind, x.subject) for x in ledger)
    assert set(lines.values()) == {1}
    by_id = {line.id: line for line in ledger}
    assert {number: by_id.get(number) for number in seen_booked} == seen_booked


def check_cleared_once(iso, starts, ledger):
    """Gives the feeders' awards by interval, DSO and feeder."""
    journals = {
        (line.interval, line.journal)
        for line in ledger
        if line.interval >= starts[0] and line.kind != "rounding"
    }
    assert journals == {(start, "clearing") for start in starts}
    logged = [json.loads(line)["interval"] for line in log_of(iso) if '"cleared"' in line]
    assert set(Counter(logged).values()) == {1}
    return {
        (start, award.participant, award.name): award
        for start in starts
        for award in iso.operator.awards(start)
        if award.kind == "feeder"
    }


def check_books_agree(dso, at_iso, at_dso):
    paid = {(x.interval, x.subject): x.amount for x in at_iso if x.account == dso and x.amount}
    got = {(x.interval, x.subject): -x.amount for x in at_dso if x.account == "@iso" and x.amount}
    assert paid
    assert paid == got


def check_told_one_award(dso, awards):
    """Whatever crossed the wire, pushed or fetched, before or after a crash."""
    told = defaultdict(set)
    for body in (body for proxy in dso.proxies.values() for body in proxy.bodies if body):
        for award in json.loads(body).get("awards", ()):
            told[award["interval"], award["feeder"]].add((award["mw"], award["lmp"]))
    for (start, name, feeder), award in awards.items():
        if name == dso.name:
            assert told[f"{start:%Y-%m-%dT%H:%M:%SZ}", feeder] == {(award.mw, award.lmp)}


def check_settled_once(dso, start, awards, ledger):
    """Yields how each feeder traded."""
    feeders = {each.feeder: each for each in dso.operator.feeder_intervals(start)}
    booked = {x.journal for x in ledger if x.interval == start and x.kind != "rounding"}
    assert booked == set(OWNERS)
    for aggregator in dso.aggregators:
        feeder, award = feeders[aggregator.feeder], awards[start, dso.name, aggregator.feeder]
        assert (feeder.state, feeder.award_mw, feeder.lmp) == ("settled", award.mw, award.lmp)
        assert feeder.dispatch is not None, feeder.failure
        prices = check_no_offer_lost(dso, aggregator, start)
        if feeder.basis == "bid":
            assert not award.default_bid
            assert feeder.dispatch.export_mw == pytest.approx(award.mw, abs=1e-6)
            lines = [x for x in ledger if (x.interval, x.journal) == (start, feeder.feeder)]
            check_engine_paid(lines, prices.get("engine"), award.lmp)
        yield {
            "bid": "traded on its own bid",
            "default_bid": "traded on a default bid",
            "safe": "ran the safe dispatch",
        }[feeder.basis]


def check_no_offer_lost(dso, aggregator, start):
    frozen = dso.operator.frozen_inputs(start, aggregator.feeder).offers
    prices = {offer.resource: offer.blocks[0].price for offer in frozen}
    for resource in (each["name"] for each in aggregator.resources()):
        assert prices.get(resource) in aggregator.possible_prices(resource, start)
    return prices


def check_engine_paid(lines, offer_price, lmp):
    """It stands at the substation, so it runs in full if it asks less than the LMP."""
    assert min(abs(lmp - cost) for cost in LMPS) < 1e-6
    due = ENGINE_MW * lmp * HOURS if offer_price is not None and offer_price < lmp else 0
    paid = sum(line.amount for line in lines if line.subject == "engine")
    assert abs(float(paid) - due) < 0.01  # The remainder that is carried rounds it up or down.


def check_batteries_moved_once(dso):
    for battery in (each for each in dso.operator.resources() if each.storage):
        awards = dso.operator.awards(feeder=battery.feeder, resource=battery.name)
        discharged_mwh = sum(award.injection_mw for award in awards) * HOURS
        expected = BATTERY["initial_mwh"] - discharged_mwh
        assert battery.state_of_charge_mwh == pytest.approx(expected, abs=1e-6)


def log_of(party):
    return [line for replica in party.replicas for line in replica.log.read_text().splitlines()]
