from datetime import UTC, datetime

import pytest

from gridseam.errors import InputError
from gridseam.files.meter_readings import MeterReading, read_meter_readings


def test_a_reading_in_kilo_units_is_converted():
    table = b"Resource;Interval Start;kWh;SoC (kWh)\nbattery;2030-01-01T12:00Z;-12,5;400\n"
    noon = datetime(2030, 1, 1, 12, tzinfo=UTC)
    assert read_meter_readings(table) == (
        MeterReading("battery", noon, None, -0.0125, 0.4, "line 2"),
    )


def test_a_reading_is_power_or_energy_and_stands_once():
    with pytest.raises(InputError) as caught:
        read_meter_readings(b"resource,mw,mwh\na,1,1\nb,,\nc,1,\nc,2,\n")
    places = [fault.place for fault in caught.value.faults]
    assert places == ["line 2, mw", "line 3, mw", "line 5, resource"]
