"""The `ac` market with regulators and switched capacitors free to move."""
