"""Envelopes as load and availability change."""

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from gridseam.errors import InputError, SolveError
from gridseam.files.names import nearest_hint
from gridseam_dso.market.bidding import DEFAULT_RULES
from gridseam_dso.market.envelopes import Envelopes, envelopes
from gridseam_dso.market.resources.offers import FeederRules, Offer
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.studies.series import Series
from gridseam_dso.studies.solving import available
from gridseam_dso.studies.taps import at_scale, settle


def envelopes_over(
    feeder: Feeder,
    offers: Sequence[Offer],
    series: Series,
    rules: FeederRules = DEFAULT_RULES,
    *,
    progress: Callable[[float], object] = lambda share: None,
) -> dict[datetime, Envelopes]:
    """The envelopes for each row of a series, by its start.

    Taps and capacitors are as OpenDSS settles them at that row's firm load.
    """
    names, ones = [offer.resource for offer in offers], np.ones(len(series.starts))
    for name in series.available.keys() - names:
        cause = f"no offer has this resource{nearest_hint(name, names)}"
        raise InputError.at(name, cause, series.source)
    scales = ones if series.load is None else np.asarray(series.load, float)
    found = {}
    for at, (start, settled) in enumerate(zip(series.starts, settle(feeder, scales), strict=True)):
        now = [available(o, float(series.available.get(o.resource, ones)[at])) for o in offers]
        try:
            found[start] = envelopes(at_scale(settled, float(scales[at])), now, rules)
        except SolveError as error:
            raise SolveError(f"{start.isoformat()}: {error}") from None
        progress((at + 1) / len(scales))
    return found
