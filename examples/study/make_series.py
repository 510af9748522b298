"""Writes prices.csv and series.csv beside itself. Both are made up, by the rules below.

They cover four weeks in which Chicago's clocks go forward. `bump` is a bell curve about an hour of
the local day, and `wave` goes smoothly from 0 to 1 and back over some days.
"""

import math
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("America/Chicago")
FIRST = datetime(2025, 3, 3, tzinfo=ZONE).astimezone(UTC)
HOURS = 28 * 24 - 1


def bump(hour: float, middle: float, width: float) -> float:
    return math.exp(-(((hour - middle) / width) ** 2))


def wave(day: int, days: float) -> float:
    return (1 + math.sin(2 * math.pi * day / days)) / 2


prices, series = ["interval,lmp"], ["interval,load,house-solar,quarry-solar,farm-solar"]
for start in ((FIRST + timedelta(hours=n)).astimezone(ZONE) for n in range(HOURS)):
    hour, day, is_weekend = start.hour + 0.5, start.day, start.weekday() >= 5
    noon = 13 if start.dst() else 12
    sun = max(0, math.cos((hour - noon) * math.pi / 12)) * (0.45 + 0.55 * wave(day, 4.3))
    work = 0.3 * bump(hour, 9, 3) + 0.25 * bump(hour, 14, 4) + 0.45 * bump(hour, 19, 2.5)
    load = 0.45 + work * (0.5 if is_weekend else 1)
    spike = 350 * bump(hour, 19, 1) if day == 18 else 0
    lmp = -8 + (52 + 22 * wave(day, 11)) * load - (38 if is_weekend else 10) * sun + spike
    when = start.isoformat(timespec="minutes")
    prices.append(f"{when},{lmp:.2f}")
    series.append(",".join([when, *(f"{round(share, 2):g}" for share in (load, sun, sun, sun))]))
for name, lines in ("prices.csv", prices), ("series.csv", series):
    Path(__file__).with_name(name).write_text("\n".join(lines) + "\n")
