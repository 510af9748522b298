"""A user's program, written against the first release. Change nothing that it calls.

`python program.py ISO_URL ISO_KEY DSO_URL DSO_KEY` trades four five-minute intervals, and closes
the DSO's gate of a fifth. Each feeder meets a rule of its own.
"""

import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from gridseam.client import DsoClient, IsoClient

STARTS = [datetime(2030, 1, 1, 12, tzinfo=UTC) + timedelta(minutes=5 * n) for n in range(5)]

GRID = b"""function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 138 1 1.05 0.95; 2 1 20 0 1 0 1 1 0 138 1 1.05 0.95;
           3 1 90 0 0 0 1 1 0 138 1 1.05 0.95];
mpc.gen = [1 0 0 0 0 1 100 1 120 0; 3 0 0 0 0 1 100 1 80 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360; 1 3 0 0.1 0 50 0 0 0 0 1 -360 360;
              2 3 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0.031 11.7 0; 2 0 0 3 0 41.3 0];
"""
ONE_LINE = b"""function mpc = feeder
mpc.version = '2';
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0 0 0 1 1 0 12.47 1 1.05 0.95; 2 1 1 0 0 0 1 1 0 12.47 1 1.05 0.95];
mpc.gen = [1 0 0 10 -10 1 10 1 10 -10];
mpc.branch = [1 2 0.001 0.001 0 2 0 0 0 0 1 -360 360];
"""
REGULATED = """New Circuit.ridge bus1=head basekv=12.47 pu=1.0 mvasc3=400 mvasc1=300
New Transformer.boost phases=3 buses=[head out] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.boost transformer=boost winding=2 vreg=123 band=2 ptratio=60
New Line.main bus1=out bus2=town r1=0.5 x1=0.6 r0=0.9 x0=1.7 length=5 normamps=200
New Line.spur bus1=town.2 bus2=farm.2 phases=1 r1=1.1 x1=0.8 length=3 normamps=60
New Load.town bus1=town kv=12.47 kw=900 pf=0.92
New Load.farm bus1=farm.2 phases=1 kv=7.2 kw=130 pf=0.95
Set VoltageBases=[12.47]
CalcVoltageBases
"""
CELL = {"charge_mw": 0.3, "discharge_mw": 0.3, "capacity_mwh": 0.1, "initial_mwh": 0.06}
RIDGE = [
    ("engine", "generator", "town", [(1.5, 17.3), (3, 33.1)], {"ramp_mw_per_minute": 0.4}),
    ("digester", "generator", "farm", [(0.7, 12.9)], {}),
    ("roof", "renewable", "farm", [(0.0015, None)], {}),
    ("chiller", "demand", "town", [(0.4, 55)], {}),
    ("cell", "storage", "town", [(0.3, 30)], {"storage": CELL}),
]
RESOURCES = {
    "ridge": RIDGE,
    "ridge-ac": RIDGE,
    "short": [
        ("cheap", "generator", "2", [(1, 5)], {}),
        ("dear", "generator", "2", [(1, 90)], {}),
    ],
    "tight": [("solar", "renewable", "2", [(5, None)], {})],
}


def set_up(iso, dso):
    iso.load_grid(GRID)
    iso.register_participant("power", "generator")
    iso.register_generator("gen2", "power", ramp_up_mw_per_minute=4, ramp_down_mw_per_minute=4)
    link = iso.enrol("town", "dso", dso.callback_url)
    dso.link_iso(iso.url, link.key, link.signing_secret)
    with tempfile.TemporaryDirectory() as folder:
        (master := Path(folder) / "Master.dss").write_text(REGULATED)
        network = dso.upload_network(master)
    dso.register_feeder("ridge", network, 3)
    dso.register_feeder("ridge-ac", network, 2, model="ac")
    dso.register_feeder("short", ONE_LINE, 3, max_segments=1)
    dso.register_feeder("tight", ONE_LINE, 3)
    dso.set_load_profile("ridge", [0.7, 0.9])
    dso.register_aggregator("acme")
    with DsoClient(dso.url, dso.issue_key("aggregator", "acme").key) as acme:
        for feeder, resources in RESOURCES.items():
            for name, kind, node, blocks, terms in resources:
                place = {"feeder": feeder, "kind": kind, "node": node}
                dso.register_resources([place | terms | {"name": name, "aggregator": "acme"}])
                offered = [{"mw": mw, "price": price} for mw, price in blocks]
                acme.post_offers([place | {"resource": name, "blocks": offered}])
    dso.override("ridge", "Repairs", resource="digester", max_mw=0.2, start=STARTS[1])
    iso.schedule_outage("painting", STARTS[2], STARTS[3], branch="2-3")
    iso.set_load(STARTS[3], scale=2)


def trade(iso, dso, start):
    dso.close_gate(start)
    iso.clear(start)
    dso.wait_until_settled(start)


def post_readings(iso, dso, start):
    metered = [("ridge", "engine", 1.234), ("short", "cheap", 0.0), ("tight", None, 3.9)]
    dso.post_readings(
        [{"interval": start, "feeder": at, "resource": name, "mw": mw} for at, name, mw in metered]
    )
    iso.post_readings(start, [{"resource": "tight", "mw": 3.9}, {"resource": "gen2", "mw": 21.7}])


if __name__ == "__main__":
    with IsoClient(*sys.argv[1:3]) as iso, DsoClient(*sys.argv[3:5]) as dso:
        set_up(iso, dso)
        for start in STARTS[:4]:
            trade(iso, dso, start)
        post_readings(iso, dso, STARTS[0])
        dso.close_gate(STARTS[4])
