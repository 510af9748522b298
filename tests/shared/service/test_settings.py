from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from gridseam.errors import InputError
from gridseam.service.runtime.schedule import Schedule
from gridseam.service.storage.columns import pack_arrays, unpack_arrays
from gridseam.service.storage.database import Database
from gridseam_iso.settings import IsoSettings


def test_options_beat_files_and_files_beat_variables(monkeypatch, tmp_path):
    (tmp_path / "key").write_text("k" * 30 + "\n")
    monkeypatch.setenv("GRIDSEAM_ISO_OPERATOR_KEY_FILE", str(tmp_path / "key"))
    monkeypatch.setenv("GRIDSEAM_ISO_OPERATOR_KEY", "v" * 30)
    monkeypatch.setenv("GRIDSEAM_ISO_PORT", "1")
    monkeypatch.setenv("GRIDSEAM_ISO_CLOCK", "true")
    settings = IsoSettings.load(port=0, clock=None)
    assert settings.operator_key.get_secret_value() == "k" * 30
    assert (settings.port, settings.clock) == (0, True)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("OPERATOR_KEY", "hunter2", "GRIDSEAM_ISO_OPERATOR_KEY: .* at least 24"),
        ("OPERATOR_KEY_FILE", "missing", "GRIDSEAM_ISO_OPERATOR_KEY_FILE: missing: cannot be"),
        ("INTERVAL_SECONDS", "7", "must divide an hour"),
        ("CLOCK_SPEED", "60", "needs clock_epoch"),
        ("PRICE_CAP", "nan", "GRIDSEAM_ISO_PRICE_CAP"),
        ("DATABASE_URL", "mysql://me:hunter2@db", "must look like postgresql"),
    ],
)
def test_a_bad_setting_is_named_and_not_quoted(monkeypatch, tmp_path, name, value, message):
    monkeypatch.setenv(f"GRIDSEAM_ISO_{name}", value)
    with pytest.raises(InputError, match=message) as refused:
        Database.of(IsoSettings.load(data=tmp_path))
    assert "hunter2" not in str(refused.value)


def test_a_simulated_clock_runs_from_its_start_at_its_speed():
    midnight = datetime(2030, 6, 1, tzinfo=UTC)
    epoch = datetime.now(UTC) - timedelta(days=10)
    settings = IsoSettings(clock=True, clock_speed=0.5, clock_epoch=epoch, clock_start=midnight)
    schedule = Schedule.of(settings)
    assert timedelta(0) <= schedule.now() - (midnight + timedelta(days=5)) < timedelta(minutes=1)
    start = midnight + timedelta(days=5, minutes=5)
    assert schedule.open_interval() == start
    assert schedule.gate(start) == start - timedelta(minutes=1)
    assert (schedule.is_closed(start), schedule.is_closed(midnight)) == (False, True)


def test_prices_are_stored_exactly_and_in_little_room():
    prices = np.repeat(np.random.default_rng(1).normal(30, 10, 85), 100)
    packed = pack_arrays({"lmp": prices})
    assert np.array_equal(unpack_arrays(packed)["lmp"], prices)
    assert len(packed) < prices.nbytes / 10
