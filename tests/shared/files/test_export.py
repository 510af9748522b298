import csv
import io
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridseam.files.export import csv_text, restored


def written(*cells):
    return list(csv.reader(io.StringIO(csv_text(["heading"], [cells]), newline="")))[1]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+2", "@SUM(A1)", " =1", "-", "\uff1d1"])
def test_text_that_would_start_a_formula_gets_an_apostrophe(name):
    assert written(name) == [f"'{name}"]


def test_a_formula_after_another_locales_separator_is_defused_too():
    assert written("a;=1+1", "a\t@x") == ["a;'=1+1", "a\t'@x"]


def test_negative_numbers_stay_numbers():
    cells = -1.5, -0.0, -3, Decimal("-0.10"), "-12.30", -1e-7, None
    assert written(*cells) == ["-1.5", "0.0", "-3", "-0.10", "-12.30", "-1e-07", ""]


@given(st.text("=+-@'\";, a1\t", max_size=6))
def test_an_exported_name_reads_back_as_it_was(name):
    assert restored(written(name, "x")[0]) == name
