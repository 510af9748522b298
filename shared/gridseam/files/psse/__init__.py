"""PSS/E power flow files (`.raw`), as far as the DC power flow needs them."""

from gridseam.files.psse.case import RawCase, read_raw
from gridseam.files.psse.records import is_raw

__all__ = ["RawCase", "is_raw", "read_raw"]
