"""The feeder: its files, the linear model (9) and its AC power flow."""
