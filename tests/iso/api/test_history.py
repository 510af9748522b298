from contextlib import closing

from sqlalchemy import insert

from gridseam.service.storage.database import Database
from gridseam.service.storage.migrations import migrate
from gridseam_iso.store.supply import previous_interval
from gridseam_iso.store.tables import CLEARED, CLOSED, SCHEMA, IntervalRow
from tests.iso.api.markets import HOUR, NOON


def test_a_clearing_finds_the_one_before_without_reading_the_whole_history(tmp_path):
    past = [{"start": NOON - n * HOUR, "seconds": 3600, "state": CLEARED} for n in range(1, 1001)]
    steps = []
    with closing(Database.in_file(tmp_path / "market.sqlite")) as database:
        migrate(database, SCHEMA)
        with database.write() as db:
            db.execute(insert(IntervalRow), past)
            sqlite = db.connection().connection.driver_connection
            sqlite.set_progress_handler(lambda: steps.append(1), 1)
            assert previous_interval(db, IntervalRow(start=NOON, state=CLOSED)) == NOON - HOUR
    assert 0 < len(steps) < len(past) / 10
