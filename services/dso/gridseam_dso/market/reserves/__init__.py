"""Reserves that the feeder can deliver, whichever resources are called and however far."""
