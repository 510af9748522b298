"""The one way to state an optimisation problem, for the ISO and the DSO alike."""
