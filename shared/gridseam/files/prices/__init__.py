"""Wholesale prices over time, from files as their publishers write them."""

from gridseam.files.prices.reading import read_prices
from gridseam.files.prices.series import Prices

__all__ = ["Prices", "read_prices"]
