"""Running the market: close the gate, solve, publish, and replay."""
