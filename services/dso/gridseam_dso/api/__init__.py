"""The DSO's HTTP routes."""
