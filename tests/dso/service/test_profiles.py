import pytest

from gridseam.contracts.dso_inputs import LoadProfile
from gridseam.errors import InputError
from gridseam.intervals import DAY, length_of
from gridseam_dso.store.loads import describe


def warnings(rows, days=1):
    profile = LoadProfile(scales=[1] * rows, period_seconds=days * DAY, start="2030-01-01")
    return " ".join(describe(profile).warnings)


@pytest.mark.parametrize(
    ("rows", "advice"),
    [
        (48, "steps of 30 minutes; if a row lasts 1 hour, give a period of 2 days"),
        (168, "1 hour, give a period of 7 days"),
        (8760, "1 hour, give a period of 365 days"),
        (8784, "1 hour, give a period of 366 days"),
        (35_040, "15 minutes, give a period of 365 days"),
        (25, "one too many"),
    ],
)
def test_a_row_count_that_suggests_another_period_is_warned_of(rows, advice):
    assert advice in warnings(rows)


@pytest.mark.parametrize(
    ("rows", "days"), [(1, 1), (24, 1), (96, 1), (288, 1), (48, 2), (336, 7), (8760, 365)]
)
def test_usual_steps_get_no_warning(rows, days):
    assert warnings(rows, days) == ""


def test_a_period_is_read_from_words():
    assert [length_of(words, "") / DAY for words in ("week", "48h", "2 days")] == [7, 2, 2]
    with pytest.raises(InputError, match="not a length"):
        length_of("1m", "--period")


def test_a_weekly_profile_starts_on_its_date_and_can_be_read_back(start):
    operator = start.dso().with_paper_feeder().operator
    week = b"scale\n1\n2\n3\n4\n5\n6\n7\n"
    assert operator.load_profile("north").scales == [1]
    assert "Thursday" in operator.upload_load_profile("north", week, 7 * DAY).warnings[0]
    assert not operator.upload_load_profile("north", week, 7 * DAY, start="2029-12-31").warnings
    assert operator.load("north", "2030-01-01T12:00Z").scale == 2
    assert operator.load("north", "2030-01-13T23:00Z").scale == 7
    assert operator.load_profile("north").step_seconds == DAY
