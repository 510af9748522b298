"""The most that one input may hold. Past a limit, the input is refused at once."""

MIB = 2**20

MAX_UPLOAD_BYTES = 128 * MIB
"""One grid, zipped feeder or table. The largest public grids take about 30 MB."""
MAX_UNPACKED_BYTES = 512 * MIB
"""Everything in one zipped model."""
MAX_WORKBOOK_BYTES = 128 * MIB
"""Everything in one xlsx workbook, unpacked."""
MAX_FILES = 10_000
"""Files in one archive or model."""
MAX_NODES = 200_000
"""Buses of one grid, or node-phases of one feeder."""
MAX_OFFERS = 500_000
"""Offers in one file or request."""
MAX_BLOCKS = 1_000
"""Blocks in one offer."""
MAX_ROWS = 1_048_576
"""Rows in one table: as many as a spreadsheet holds."""
MAX_CELLS = 20_000_000
