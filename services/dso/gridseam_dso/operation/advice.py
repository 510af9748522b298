"""What an operator should know of a feeder's settings on registering it."""

from gridseam.contracts.dso_registry import FeederSettings
from gridseam_dso.network.feeder import Feeder
from gridseam_dso.network.physics.linearisation import FeederLimits
from gridseam_dso.network.physics.report import Advice, report
from gridseam_dso.network.readers.opendss.checks import live_warning

_MOST_KEPT = 64
_advice: dict[str, Advice | None] = {}
"""By network id, since many feeders may share one."""


def settings_warnings(network: bytes, settings: FeederSettings) -> list[str]:
    warnings = []
    if settings.controls == "live":
        warnings.append(live_warning(Feeder.from_bytes(network), settings.model))
    if settings.model == "lossless" and (advice := _advice_on(settings.network, network)):
        controls = " with live controls" * (advice.controls == "live")
        warnings.append(f"{advice.reason}; the ac model{controls} is recommended")
    return [warning for warning in warnings if warning]


def _advice_on(network_id: str, network: bytes) -> Advice | None:
    found = _advice.get(network_id)
    if network_id not in _advice:
        if len(_advice) >= _MOST_KEPT:
            _advice.clear()
        _advice[network_id] = found = report(Feeder.from_bytes(network), FeederLimits()).advice
    return found
