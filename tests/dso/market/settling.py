"""One feeder's interval from its frozen inputs to its readings, without a service."""

from dataclasses import replace
from datetime import UTC, datetime
from hashlib import sha256

from gridseam.contracts.dso_inputs import FrozenInputs
from gridseam.contracts.dso_results import FeederBid, FeederDispatch
from gridseam_dso.market.settlement.deviations import Metered
from gridseam_dso.market.settlement.entries import Books, Wholesale
from gridseam_dso.operation.jobs import Job, run_job
from gridseam_dso.operation.metering import Sheet, resettle
from gridseam_dso.store.packing import pack_inputs
from tests.dso.market.systems import two_nodes

NOON = datetime(2030, 1, 1, 12, tzinfo=UTC)


def offered(resource, mw, price, kind="generator", aggregator="acme", node="far", **more):
    blocks = [{"mw": mw, "price": price}]
    return dict(more, resource=resource, aggregator=aggregator, kind=kind, node=node, blocks=blocks)


def line(load_mw):
    """Rated 2 MW, with its load at the far end."""
    return two_nodes(2, load_mw=load_mw)


class Traded:
    """An hour, so that $/h and $ are the same figure. The feeder takes the LMP as given."""

    def __init__(self, feeder, offers, lmp=40, settings=None, **frozen):
        network = feeder.to_bytes()
        inputs = {
            "feeder": "north",
            "interval": NOON,
            "seconds": 3600,
            "settings": {"network": sha256(network).hexdigest(), "bus": 1} | (settings or {}),
            "load": {},
            "branch_mw": {},
            "surplus_account": "@surplus",
            "offers": offers,
            "curtailment_prices": (-1000, 10_000),
            "band": {"share": 0.03, "least_mw": 0.001},
        }
        inputs = FrozenInputs(**inputs | frozen)
        job = Job(NOON, "north", None, None, lmp, pack_inputs(inputs), network, None)
        bid = run_job(job).bid
        points = FeederBid.model_validate_json(bid).points
        mw, _ = max(points, key=lambda point: lmp * point[0] - point[1])
        award = Wholesale(
            mw, lmp, day_ahead_mw=inputs.day_ahead.export_mw if inputs.day_ahead else 0
        )
        done = run_job(replace(job, basis="bid", award=award, bid=bid)).dispatched
        self.offers, self.netted = inputs.offers, done.netted
        self.entries, self.harm = list(done.entries), None
        self.dispatch = FeederDispatch.model_validate_json(done.summary)
        self.awards = {
            o.resource: Metered(
                o.resource,
                o.aggregator,
                o.node,
                o.phases,
                o.tan_phi,
                row["price"],
                mw,
                mw,
                row["reactive_price"],
                row["mvar"],
            )
            for o, row in zip(inputs.offers, done.awards, strict=True)
            for mw in [row["injection_mw"]]
        }
        for name, netted in done.netted.items():
            terms = {term: netted[term] for term in ("held_mw", "forfeit", "has_band")}
            self.awards[name] = replace(self.awards[name], **terms)
        owed = {row["resource"]: row["make_whole"] for row in done.awards if row["make_whole"]}
        books = Books("north", 3600, self.dispatch.firm_load_mw, "@surplus", bool(inputs.band))
        self.sheet = Sheet(
            books, inputs.band, lmp, job.inputs, network, self.dispatch, self.awards, owed, {}, {}
        )

    def as_schedule(self, **make_whole):
        """This hour as the `day_ahead` of another."""
        positions = [
            {"offer": offer, "injection_mw": award.mw, "price": award.price}
            | {"make_whole": make_whole.get(offer.resource, 0.0)}
            for offer, award in zip(self.offers, self.awards.values(), strict=True)
        ]
        feeder = self.dispatch.model_dump(include={"export_mw", "lmp", "firm_load_mw"})
        return feeder | {"positions": positions}

    def read(self, **metered_mw):
        """Returns the new entries. A complex reading has Mvar too."""
        before = self.sheet.after
        after = before | {
            name: replace(self.awards[name], mw=x.real, mvar=x.imag if type(x) is complex else None)
            for name, x in metered_mw.items()
        }
        self.sheet = replace(self.sheet, before=before, after=after)
        result = resettle(self.sheet)
        self.entries += result.entries
        self.harm = result.harm
        return result.entries

    def paid(self, account="acme", *kinds):
        own = (each for each in self.entries if each.account == account)
        return float(sum(each.amount for each in own if each.kind in (kinds or [each.kind])))
