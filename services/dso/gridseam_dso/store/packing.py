"""Frozen inputs and prices, each as one compressed value for a feeder and interval."""

import json
import zlib

import numpy as np

from gridseam.contracts.dso_days import FrozenDay
from gridseam.contracts.dso_inputs import FrozenInputs
from gridseam.service.storage.columns import pack_arrays, unpack_arrays
from gridseam_dso.market.results import Prices


def pack_inputs(inputs: FrozenInputs | FrozenDay) -> bytes:
    return zlib.compress(inputs.model_dump_json().encode(), 1)


def unpack_inputs(content: bytes) -> FrozenInputs:
    return FrozenInputs.model_validate_json(zlib.decompress(content))


def unpack_day(content: bytes) -> FrozenDay:
    return FrozenDay.model_validate_json(zlib.decompress(content))


def pack_prices(prices: Prices) -> bytes:
    """Nothing is rounded, so an audit can hold the stored prices against the ideal case."""
    heading = json.dumps([prices.wholesale, prices.nodes, prices.phases]).encode()
    parts = [prices.losses, prices.congestion, prices.voltage, prices.balance, prices.reactive]
    return pack_arrays({"heading": np.frombuffer(heading, np.uint8), "parts": np.array(parts)})


def unpack_prices(content: bytes) -> Prices:
    arrays = unpack_arrays(content)
    wholesale, nodes, phases = json.loads(arrays["heading"].tobytes())
    local, reactive = arrays["parts"][:4], arrays["parts"][4]
    real = wholesale + local.sum(axis=0)
    return Prices(tuple(nodes), tuple(phases), real, reactive, wholesale, *local)
