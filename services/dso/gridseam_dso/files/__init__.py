"""The DSO's tables, from CSV or xlsx. See docs/tables.md."""
