"""Figures, tables and text as one HTML page that needs no other file and no network."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import TypeAlias

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from plotly.graph_objects import Figure
from plotly.offline import get_plotlyjs

from gridseam.errors import InputError
from gridseam.plots.style import CONFIG

Part: TypeAlias = "Figure | str | Sequence[Mapping[str, object]] | Headlines | Section"
"""A figure, a paragraph, or a table as rows by column heading."""


class Amount(str):
    """A number that is already written out. A table aligns it as a number."""


@dataclass(frozen=True)
class Headlines:
    """A few figures in large type."""

    by_caption: Mapping[str, str]


@dataclass(frozen=True)
class Section:
    """Several parts under one heading."""

    parts: Sequence[Part]
    folded_under: str = ""
    """A line that the reader clicks on to see them."""


def check_page_path(path: str | os.PathLike[str]) -> None:
    """Refuses a path before the work that would fill it is done."""
    if Path(path).suffix.lower() not in {".html", ".htm"}:
        cause = "plots are saved as HTML, so end the name in .html; "
        cause += "the camera button on each plot there saves a picture"
        raise InputError.at("", cause, os.fspath(path))
    if not Path(path).parent.is_dir():
        raise InputError.at("", "its folder does not exist", os.fspath(path))


def save_page(path: str | os.PathLike[str], title: str, parts: Mapping[str, Part]) -> None:
    """Writes the parts in order, each under its heading."""
    check_page_path(path)
    templates = Environment(
        loader=PackageLoader("gridseam.plots", ""), autoescape=True, undefined=StrictUndefined
    )
    templates.tests |= {
        "figure": lambda part: isinstance(part, Figure),
        "headlines": lambda part: isinstance(part, Headlines),
        "section": lambda part: isinstance(part, Section),
        "amount": lambda value: isinstance(value, Number | Amount),
    }
    page = templates.get_template("page.html").render(
        title=title, parts=parts, config=CONFIG, plotly_js=Markup(get_plotlyjs())
    )
    try:
        Path(path).write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError.at("", f"cannot be written: {error.strerror}", os.fspath(path)) from None
