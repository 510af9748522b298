"""How pages write numbers, times and addresses. Everything else is escaped as text."""

from datetime import UTC, datetime
from decimal import Decimal
from urllib.parse import urlencode

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined, pass_context
from jinja2.runtime import Context

from gridseam.client.transport import path_of
from gridseam.intervals import length_in_words, stamp


def templates_of(package: str) -> Environment:
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(package), PackageLoader("gridseam.web")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": _number, "when": when, "stamp": stamp, "typed": _typed}
    templates.filters |= {"exact": _exact, "length_in_words": length_in_words}
    templates.globals |= {"link": _link, "here": _here, "api": _api, "figure_url": _figure_url}
    return templates


def _number(value: float | Decimal | None, decimals: int = 2) -> str:
    if value is None:
        return "\u2013"
    return f"{value:z,.{decimals}f}".replace("-", "\u2212")


def _exact(value: object) -> str:
    """As a field holds it: sent back unchanged, a number is the very same."""
    text = "" if value is None else str(value)
    return text.removesuffix(".0") if isinstance(value, float) else text


def when(time: datetime | None, seconds: bool = False) -> str:
    if time is None:
        return "\u2013"
    pattern = "%Y-%m-%d %H:%M:%S" if seconds or time.second else "%Y-%m-%d %H:%M"
    return time.astimezone(UTC).strftime(pattern)


def _typed(time: datetime) -> str:
    """As a date-and-time field holds it."""
    return stamp(time).removesuffix("Z").removesuffix(":00")


def _query(parameters: dict[str, object]) -> str:
    given = {
        name: stamp(value) if isinstance(value, datetime) else value
        for name, value in parameters.items()
        if value not in (None, "")
    }
    return f"?{urlencode(given, safe=':')}" if given else ""


def _link(page: str, /, **parameters: object) -> str:
    return f"#/{page}{_query(parameters)}"


@pass_context
def _here(context: Context, /, **changes: object) -> str:
    """This page, with some of its parameters changed."""
    return _link(context["current"], **{**context["view"].query, **changes})


def _api(*segments: str | int | datetime, **parameters: object) -> str:
    """Relative, so that a console also works under a proxy's prefix."""
    return path_of(*segments).removeprefix("/") + _query(parameters)


def _figure_url(name: str, /, **parameters: object) -> str:
    return f"console/figures/{name}{_query(parameters)}"
