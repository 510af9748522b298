"""Which limits hold on a feeder that firm load or must-run has pushed past them."""
