"""The currency and the size of a price's unit, from wherever a file writes it."""

import re
from functools import lru_cache

_CODES = "usd|eur|gbp|aud|cad|nzd|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|uah|jpy|inr|brl|mxn"
_CODE = re.compile(rf"(?<![a-z])({_CODES})(?=o?s?(?![a-z])|(per)?[km]wh)")
_SIGNS = {"€": "EUR", "£": "GBP"}
_CENTS = re.compile(
    r"((?<![a-z])(c|cts?|p|pence|[oöø]re|rp|c€|snt)|cents?|¢)[\W_]*(per)?[\W_]*[km]wh"
)


@lru_cache(maxsize=256)
def unit_in(*texts: str) -> tuple[str, int]:
    """The currency's code if it is named, and the power of ten that gives that currency per MWh.

    The first text that tells each counts.
    """
    folded = [re.sub("(?<=[a-z])(?=[A-Z]{3})", " ", text).casefold() for text in texts]
    codes = [code[1].upper() for text in folded if (code := _CODE.search(text))]
    codes += [code for text in folded for sign, code in _SIGNS.items() if sign in text]
    per = next((text for text in folded if re.search("[km]wh", text)), "")
    return next(iter(codes), ""), 3 * ("kwh" in per) - 2 * bool(_CENTS.search(per))
