"""The transmission grid, and its DC power flow."""
