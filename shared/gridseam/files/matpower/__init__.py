"""MATPOWER case files. A case is a MATLAB function, so reading one means evaluating it."""

from gridseam.files.matpower.binary import is_mat_file
from gridseam.files.matpower.case import Case, read_case
from gridseam.files.matpower.columns import Branch, Bus, BusType, Cost, DcLine, Gen

__all__ = ["Branch", "Bus", "BusType", "Case", "Cost", "DcLine", "Gen", "is_mat_file", "read_case"]
