"""Who may call each route. Within a route, a participant sees only its own records.

Prices are published to all. Flows, limits and loads are network data, and stay with the operator.
"""

from gridseam.service.http.access import Policy, shared_policy
from gridseam.service.storage.keys import MONITOR, OPERATOR
from gridseam_iso.store.participants import DSO, GENERATOR

_PARTIES = {OPERATOR, DSO, GENERATOR}

POLICY: Policy = {
    **shared_policy(DSO, GENERATOR),
    "show_rules": {MONITOR, *_PARTIES},
    "load_grid": {OPERATOR},
    "show_grid": {OPERATOR},
    "list_branches": {OPERATOR},
    "schedule_outage": {OPERATOR},
    "list_outages": {OPERATOR},
    "cancel_outage": {OPERATOR},
    "require_reserve": {OPERATOR},
    "list_requirements": {OPERATOR},
    "cancel_requirement": {OPERATOR},
    "call_reserve": {OPERATOR},
    "set_load": {OPERATOR},
    "upload_load": {OPERATOR},
    "upload_load_profile": {OPERATOR},
    "show_load": {OPERATOR},
    "register_participant": {OPERATOR},
    "list_participants": {OPERATOR},
    "show_signing_secret": {OPERATOR},
    "rotate_signing_secret": {OPERATOR},
    "register_generator": {OPERATOR},
    "list_generators": {OPERATOR, GENERATOR},
    "retire_generator": {OPERATOR},
    "set_default_bid": {OPERATOR, DSO},
    "list_feeders": {OPERATOR, DSO},
    "retire_feeder": {OPERATOR, DSO},
    "post_offers": {OPERATOR, GENERATOR},
    "upload_offers": {OPERATOR, GENERATOR},
    "list_offers": {OPERATOR, GENERATOR},
    "withdraw_offer": {OPERATOR, GENERATOR},
    "show_bus": {DSO},
    "submit_bids": {DSO},
    "list_intervals": {MONITOR, *_PARTIES},
    "show_interval": {MONITOR, *_PARTIES},
    "list_supply": _PARTIES,
    "clear_interval": {OPERATOR},
    "show_clearing": {OPERATOR},
    "replay_interval": {OPERATOR},
    "list_awards": _PARTIES,
    "fetch_feeder_awards": {DSO},
    "submit_day_bids": {DSO},
    "list_days": {MONITOR, *_PARTIES},
    "show_day": {MONITOR, *_PARTIES},
    "clear_day": {OPERATOR},
    "show_day_clearing": {OPERATOR},
    "replay_day": {OPERATOR},
    "list_day_awards": _PARTIES,
    "fetch_feeder_day_awards": {DSO},
    "list_day_prices": _PARTIES,
    "list_flows": {OPERATOR},
    "list_prices": _PARTIES,
    "list_prices_at_bus": _PARTIES,
    "export_prices": _PARTIES,
    "post_readings": {OPERATOR},
    "upload_readings": {OPERATOR},
}
