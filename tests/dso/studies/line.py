"""A study of one line, small enough to work by hand. Impedances are per unit of 1 MVA."""

from datetime import UTC, datetime, timedelta

import numpy as np

import gridseam_dso
from gridseam.files.prices import Prices
from gridseam_dso import Block, FeederRules, Offer
from gridseam_dso.studies.series import Series

CASE = """function mpc = line
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 12 1 1.05 0.95; 2 1 {load} 0 0 0 1 1 0 12 1 1.05 0.95];
mpc.gen = [1 0 0 9 -9 1 1 1 9 -9];
mpc.branch = [1 2 {r} 1e-7 0 {rating} 0 0 0 0 1 -360 360];
"""


def offer(name, kind, mw, price, **more):
    return Offer(name, kind, "2", (Block(mw, price),), **more)


def prices_of(lmp, first=datetime(2025, 6, 2, tzinfo=UTC), hours=1.0, zone=UTC):
    starts = tuple(first + timedelta(hours=hours * n) for n in range(len(lmp)))
    return Prices(starts, np.full(len(lmp), hours), np.array(lmp, float), zone)


def study_of(folder, offers, lmp, scales=None, load=1, r=1e-5, rating=2, hours=1.0, **rules):
    (folder / "line.m").write_text(CASE.format(load=load, r=r, rating=rating))
    feeder, prices = gridseam_dso.read_feeder(folder / "line.m"), prices_of(lmp, hours=hours)
    series = scales and Series(prices.starts, np.array(scales, float))
    return gridseam_dso.study(feeder, offers, prices, series, FeederRules(**rules))
