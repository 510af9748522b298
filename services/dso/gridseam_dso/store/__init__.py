"""The DSO's database: its tables, and what may be written to them."""
