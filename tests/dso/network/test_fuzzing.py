"""Damaged files get a report or a refusal, and never a traceback."""

import json
import random
import re
from dataclasses import asdict
from functools import cache

import pandapower
import pytest

from gridseam.errors import GridseamError
from gridseam_dso import read_feeder
from gridseam_dso.network.physics.linearisation import FeederLimits
from gridseam_dso.network.physics.report import report
from tests.dso.network.test_matpower import SMALL
from tests.dso.network.test_opendss import BASES, CENTRE_TAP, DEVICES, REGULATED, START
from tests.dso.network.test_opendss_files import SPREAD_OUT, zipped
from tests.dso.network.test_pandapower import town

NUMBER = re.compile(r"(?<![A-Za-z_\d])\d+\.?\d*")
NUMBERS = ["0", "0", "1", "2", "3", "4", "9", "12", "-1", "1e-300", "1e-9", "1e9", "1e300", "NaN"]
DEBRIS = [*"()[]\"'=~!;,.\\@\n\0é", "", "", "/*", "like=", "phases=2", "conn=delta", "Redirect "]


def damaged_text(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        if rng.random() < 0.7:
            start, end = rng.choice([number.span() for number in NUMBER.finditer(text)])
            new = rng.choice(NUMBERS)
        else:
            start = rng.randrange(len(text))
            end, new = start + rng.choice([0, 1, 9]), rng.choice(DEBRIS)
        text = text[:start] + new + text[end:]
    return text.encode()


def damaged_opendss(rng):
    body = rng.choice([CENTRE_TAP, REGULATED, *DEVICES.values()])
    return damaged_text(f"{START}{body}\n{BASES}", rng)


def damaged_zip(rng):
    content = bytearray(zipped(SPREAD_OUT))
    for _ in range(rng.choice([1, 2, 5])):
        content[rng.randrange(4, len(content))] = rng.choice([0, 255, rng.randrange(256)])
    return bytes(content)


@cache
def town_json():
    return pandapower.to_json(town())


def damaged_pandapower(rng):
    document = json.loads(town_json())
    tables = document["_object"]
    table = tables[rng.choice(["bus", "line", "trafo", "trafo3w", "switch", "load", "ext_grid"])]
    table["_object"] = damaged_text(table["_object"], rng).decode()
    return json.dumps(document).encode()


FORMATS = {
    "matpower": (lambda rng: damaged_text(SMALL, rng), 150),
    "opendss": (damaged_opendss, 40),
    "zip": (damaged_zip, 60),
    "pandapower": (damaged_pandapower, 4),
}


@pytest.mark.parametrize("times", [1, pytest.param(25, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.long
def test_a_damaged_file_gives_a_report_or_a_refusal(name, times):
    damage, count = FORMATS[name]
    refused = 0
    for seed in range(count * times):
        content = damage(random.Random(seed))
        try:
            found = report(read_feeder(content), FeederLimits(balanced=True))
            json.dumps(asdict(found), allow_nan=False)
        except GridseamError as refusal:
            refused += bool(str(refusal))
    assert 0 < refused < count * times
