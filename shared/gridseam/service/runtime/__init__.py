"""What runs with nobody calling: the clock, the loops, the solves, logs and metrics."""
