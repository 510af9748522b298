"""The DSO's database: its tables, and what may be written to them."""

# Whoever has the schema, for a backup say, must have all of its tables.
from gridseam_dso.store import ven_tables  # noqa: F401
