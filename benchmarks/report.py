"""Keeps each group's latest results, and writes them into docs/performance.md."""

import json
import os
import platform
import re
from collections import defaultdict
from dataclasses import asdict
from itertools import cycle
from pathlib import Path

from benchmarks.harness import Comparison, Figure

RESULTS = Path(__file__).parent / "results"
PAGE = Path(__file__).parent.parent / "docs" / "performance.md"

Row = Comparison | Figure

_COMPARISON_HEAD = (
    "| Work | Peer | Solve | Peer's solve | Speed-up | Target | End to end | Peer's end to end |\n"
    "| --- | --- | ---: | ---: | ---: | --- | ---: | ---: |"
)
_FIGURE_HEAD = "| Measurement | Result | Target |\n| --- | ---: | --- |"


def save(group: str, rows: list[Row]) -> None:
    RESULTS.mkdir(exist_ok=True)
    document = {"hardware": _hardware(), "rows": [asdict(row) for row in rows]}
    (RESULTS / f"{group}.json").write_text(json.dumps(document, indent=1) + "\n")


def write_page() -> None:
    """Rewrite what stands between `<!-- GROUP -->` and `<!-- end -->`, and the scaling plot."""
    text, comparisons = PAGE.read_text(), []
    for path in sorted(RESULTS.glob("*.json")):
        document = json.loads(path.read_text())
        rows = [(Comparison if "peer" in row else Figure)(**row) for row in document["rows"]]
        comparisons += [row for row in rows if isinstance(row, Comparison)]
        source = f"Measured by `make bench GROUPS={path.stem}` on {document['hardware']}."
        block = f"<!-- {path.stem} -->\n{_tables(rows)}\n\n{source}\n<!-- end -->"
        marked = re.search(rf"<!-- {path.stem} -->.*?<!-- end -->", text, re.DOTALL)
        text = text.replace(marked[0], block) if marked else f"{text}\n{block}\n"
    PAGE.write_text(text)
    _plot([row for row in comparisons if row.series])


def line(row: Row) -> str:
    if isinstance(row, Figure):
        return f"| {row.work} | {row.value} | {_verdict(row.target, row.met)} |"
    bound = "more than " if row.peer_stopped else ""
    target = "" if row.target is None else _verdict(f"{row.target:g}", row.speed_up >= row.target)
    cells = (
        row.work,
        row.peer,
        _time(row.solve_s),
        bound + _time(row.peer_solve_s),
        bound + (f"{row.speed_up:,.0f}" if row.speed_up >= 100 else f"{row.speed_up:.3g}"),
        target,
        _time(row.total_s),
        bound + _time(row.peer_total_s) if row.peer_total_s else "",
    )
    return f"| {' | '.join(cells)} |"


def _tables(rows: list[Row]) -> str:
    tables = [
        "\n".join([head, *lines])
        for head, kind in ((_COMPARISON_HEAD, Comparison), (_FIGURE_HEAD, Figure))
        if (lines := [line(row) for row in rows if isinstance(row, kind)])
    ]
    return "\n\n".join(tables)


def _verdict(target: str, met: bool | None) -> str:
    return target if met is None else f"{target}: {'met' if met else '**missed**'}"


def _time(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _hardware() -> str:
    processors = Path("/proc/cpuinfo")
    model = processors.exists() and re.search(r"model name\s*: (.*)", processors.read_text())
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    name = model[1] if model else platform.machine()
    return f"{cores} cores of {name}, {platform.system()}, Python {platform.python_version()}"


def _plot(rows: list[Comparison]) -> None:
    from matplotlib.figure import Figure as Drawing
    from matplotlib.ticker import LogLocator, NullFormatter

    panels: dict[str, list[Comparison]] = defaultdict(list)
    for row in rows:
        panels[row.series].append(row)
    if not panels:
        return
    drawing = Drawing(figsize=(5 * len(panels), 4), layout="constrained")
    all_axes = drawing.subplots(1, len(panels), squeeze=False)[0]
    for axes, (series, points) in zip(all_axes, panels.items(), strict=True):
        marks: dict[str, list[tuple[float | None, float]]] = defaultdict(list)
        for row in points:
            marks["gridseam"].append((row.size, row.solve_s))
            peer = f"{row.peer}, no answer" if row.peer_stopped else row.peer
            marks[peer].append((row.size, row.peer_solve_s))
        for (label, places), marker in zip(marks.items(), cycle("oxsDP^"), strict=False):
            axes.loglog(*zip(*places, strict=True), marker, label=label, markersize=5)
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if len(points) < 10 else (1,)))
            axis.set_major_formatter("{x:,g}")
            axis.set_minor_formatter(NullFormatter())
        axes.set(xlabel=series, ylabel="Solve time (s)")
        axes.legend(fontsize="small")
    drawing.savefig(PAGE.with_name("scaling.png"), dpi=110)
