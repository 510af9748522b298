"""The ISO's HTTP routes."""
