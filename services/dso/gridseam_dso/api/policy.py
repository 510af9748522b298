"""Who may call each route. Within a route, an aggregator sees only its own records.

A bid, a node's price and a limit each tell of the network or of others' offers, so they stay with
the operator.
"""

from gridseam.service.http.access import SIGNED, Policy, shared_policy
from gridseam.service.storage.keys import MONITOR, OPERATOR
from gridseam_dso.store.tables import AGGREGATOR

_PARTIES = {OPERATOR, AGGREGATOR}

POLICY: Policy = {
    **shared_policy(AGGREGATOR),
    "show_rules": {MONITOR, *_PARTIES},
    "link_iso": {OPERATOR},
    "show_iso": {OPERATOR},
    "receive_awards": {SIGNED},
    "set_outside_terms": {OPERATOR},
    "show_outside_terms": {OPERATOR},
    "show_step_tables": {OPERATOR},
    "export_step_tables": {OPERATOR},
    "enter_awards": {OPERATOR},
    "upload_awards": {OPERATOR},
    "upload_network": {OPERATOR},
    "register_feeder": {OPERATOR},
    "list_feeders": {OPERATOR},
    "show_feeder": {OPERATOR},
    "remove_feeder": {OPERATOR},
    "show_map": {OPERATOR},
    "set_load": {OPERATOR},
    "upload_load": {OPERATOR},
    "show_load": {OPERATOR},
    "show_load_profile": {OPERATOR},
    "set_load_profile": {OPERATOR},
    "upload_load_profile": {OPERATOR},
    "register_aggregator": {OPERATOR},
    "list_aggregators": {OPERATOR},
    "show_signing_secret": _PARTIES,
    "rotate_signing_secret": _PARTIES,
    "register_resources": {OPERATOR},
    "upload_resources": {OPERATOR},
    "list_resources": _PARTIES,
    "remove_resource": {OPERATOR},
    "add_override": {OPERATOR},
    "list_overrides": _PARTIES,
    "lift_override": {OPERATOR},
    "post_offers": _PARTIES,
    "upload_offers": _PARTIES,
    "list_offers": _PARTIES,
    "withdraw_offer": _PARTIES,
    "list_intervals": {MONITOR, *_PARTIES},
    "show_interval": {MONITOR, *_PARTIES},
    "close_gate": {OPERATOR},
    "replay_interval": {OPERATOR},
    "list_feeder_intervals": {OPERATOR},
    "show_feeder_interval": {OPERATOR},
    "show_inputs": {OPERATOR},
    "show_power_flow": {OPERATOR},
    "list_days": {MONITOR, *_PARTIES},
    "show_day": {MONITOR, *_PARTIES},
    "close_day": {OPERATOR},
    "replay_day": {OPERATOR},
    "list_feeder_days": {OPERATOR},
    "show_feeder_day": {OPERATOR},
    "show_day_inputs": {OPERATOR},
    "receive_day_awards": {SIGNED},
    "list_prices": {OPERATOR},
    "list_awards": _PARTIES,
    "export_prices": _PARTIES,
    "post_readings": {OPERATOR},
    "upload_readings": {OPERATOR},
}
