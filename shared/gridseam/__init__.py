"""What the ISO, the DSO and their users share: curves, contracts, files and the client."""

from gridseam.errors import Fault, GridseamError, InputError, SolveError

__all__ = ["Fault", "GridseamError", "InputError", "SolveError"]
