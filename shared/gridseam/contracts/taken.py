"""Answers to offers, loads and readings, which say how they were understood."""

from typing import Annotated

from gridseam.contracts.dso_inputs import FirmLoad
from gridseam.contracts.dso_registry import LEFT_OUT_IF_EMPTY, Warnings
from gridseam.contracts.fields import Count
from gridseam.contracts.iso_inputs import GridLoad


class Taken(Count):
    warnings: Warnings
    """How long a table's rows last, its gaps, and what was stored but will not count in full."""


class FirmLoadTaken(FirmLoad):
    """Of a table of several intervals, the first."""

    warnings: Warnings


class GridLoadTaken(GridLoad):
    """Of a table of several intervals, the first."""

    step_seconds: Annotated[float | None, LEFT_OUT_IF_EMPTY] = None
    """Of the profile."""
    warnings: Warnings
