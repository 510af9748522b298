"""The market in motion: the gate, solves, the exchange with the ISO, and the books."""
