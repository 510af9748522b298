"""Simulated days: load and sun that follow the hour, and participants who offer accordingly.

Each feeder gains rooftop solar and a battery. The grid gains a solar farm that offers below zero
and can serve all of the load around noon, so that prices turn negative and the batteries charge.
"""

import math
from datetime import datetime
from statistics import fmean

import numpy as np

from gridseam.contracts import dso_inputs
from gridseam_demo.market import Market
from gridseam_dso.market.resources.offers import Block, Offer

LOAD_BY_HOUR = {0: 0.66, 4: 0.58, 8: 0.85, 13: 0.8, 19: 1.0, 24: 0.66}
SOLAR_FARM, ROOFTOPS, BATTERY = "demo-solar-farm", "demo-rooftops", "demo-battery"
SOLAR_FARM_PRICE, ROOFTOP_PRICE, CHARGE_PRICE, DISCHARGE_PRICE = -15.0, 0.0, 5.0, 19.0


def sunshine(start: datetime) -> float:
    """From 0 to 1. The sun keeps UTC."""
    return max(0.0, math.sin(math.pi * (start.hour + start.minute / 60 - 6) / 12))


class Simulation:
    """Adds the simulated participants to a market that has been set up, and its standing inputs."""

    def __init__(self, market: Market) -> None:
        self._market = market
        shape = np.interp(np.arange(288) / 12, list(LOAD_BY_HOUR), list(LOAD_BY_HOUR.values()))
        market.iso.set_load(profile=shape.tolist())
        for name in market.case.feeders:
            market.dso_of(name).set_load_profile(name, shape.tolist())
        market.post_offers(None)

        grid = market.models.grid
        self._farm_mw = float(grid.load_mw.sum())
        market.iso.register_participant(SOLAR_FARM, "generator")
        market.iso.register_generator(
            SOLAR_FARM, SOLAR_FARM, int(grid.buses[grid.load_mw.argmax()])
        )
        self._rooftop_mw = {
            name: self._add_resources(name, offers)
            for name, offers in market.models.offers.items()
            if offers
        }

    def post_offers(self, start: datetime) -> None:
        """The solar offers for one interval. All other offers stand."""
        if (sun := sunshine(start)) < 1e-3:
            return
        block = {"mw": max(1e-6, self._farm_mw * sun), "price": SOLAR_FARM_PRICE}
        for name, mw in self._rooftop_mw.items():
            blocks = [dso_inputs.Block(mw=mw * sun, price=ROOFTOP_PRICE)]
            offer = dso_inputs.Offer(resource=ROOFTOPS, blocks=blocks, charge_blocks=[])
            self._market.aggregators[name].post_offers([offer], start)
        self._market.iso.post_offers([{"generator": SOLAR_FARM, "blocks": [block]}], start)

    def _add_resources(self, feeder: str, offers: tuple[Offer, ...]) -> float:
        """They stand beside the feeder's first offer, at half the size of an average one."""
        mw = fmean(sum(block.mw for block in offer.blocks) for offer in offers) / 2
        node, blocks = offers[0].node, (Block(mw),)
        rooftops = Offer(ROOFTOPS, "renewable", node, blocks)
        battery = Offer(BATTERY, "storage", node, blocks, charge_blocks=blocks)
        self._market.register_resources(feeder, [rooftops, battery])
        standing = dso_inputs.Offer(
            resource=BATTERY,
            blocks=[dso_inputs.Block(mw=mw, price=DISCHARGE_PRICE)],
            charge_blocks=[dso_inputs.Block(mw=mw, price=CHARGE_PRICE)],
        )
        self._market.aggregators[feeder].post_offers([standing])
        return mw
