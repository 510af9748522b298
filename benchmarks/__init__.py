"""Gridseam against its peers. Run `python -m benchmarks [GROUP...]` from the checkout."""
