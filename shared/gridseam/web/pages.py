"""The pages that both consoles have: statements, keys, and the log of changes."""

from datetime import timedelta

from gridseam.client.transport import path_of
from gridseam.contracts.administration import Change, Delivery, Key
from gridseam.contracts.statements import Balance, Statement
from gridseam.errors import InputError
from gridseam.intervals import utc
from gridseam.service.storage.keys import OPERATOR
from gridseam.web.views import ROWS, ConsolePage, Context, View


def _statements(view: View) -> Context:
    """An operator starts from every account's balance; a party has only its own statement."""
    is_operator = view.caller.role == OPERATOR
    account = view.query.get("account") or (None if is_operator else view.caller.owner)
    first, last = (view.query.get(name) for name in ("from", "to"))
    try:
        period = {
            "start": utc(f"{first}T00:00Z", "from") if first else None,
            "end": utc(f"{last}T00:00Z", "to") + timedelta(days=1) if last else None,
        }
    except OverflowError:
        raise InputError.at("to", "lies too far ahead") from None
    if first and last and last < first:
        period["end"] = period["start"]
    if account is None:
        balances = view.page(Balance, path_of("ledger", "balances"), "after", **period)
        return {"period": period, "balances": balances, "statement": None}
    path, after = path_of("statements", account), view.query.get("after")
    statement = view.api.get(Statement, path, limit=ROWS, after=after, **period)
    return {"period": period, "statement": statement}


def _keys(view: View) -> Context:
    return {"keys": view.page(Key, path_of("keys"), "after")}


def _activity(view: View) -> Context:
    return {
        "changes": view.page(Change, path_of("changes"), "after"),
        "deliveries": view.page(Delivery, path_of("deliveries"), "after-push"),
    }


PARTY_PAGES = {
    "statements": ConsolePage("statements.html", _statements, "Statements"),
    "keys": ConsolePage("keys.html", _keys, "Keys"),
}
OPERATOR_PAGES = {**PARTY_PAGES, "activity": ConsolePage("activity.html", _activity, "Activity")}
