"""CSV downloads, sent piece by piece so that a long period needs little memory."""

from collections.abc import Iterable, Iterator, Sequence

from fastapi.responses import StreamingResponse

from gridseam.files.export import csv_text

PRICE_COLUMNS = (
    *("Interval Start", "Interval End", "Market", "Location", "Location Type"),
    *("LMP", "Energy", "Congestion", "Loss"),
)
"""Those of gridstatus, so that a price file loads beside the real ISOs' prices."""


def market_name(seconds: int) -> str:
    """For the Market column, as gridstatus writes it."""
    if seconds == 3600:
        return "REAL_TIME_HOURLY"
    return f"REAL_TIME_{seconds}_SEC" if seconds % 60 else f"REAL_TIME_{seconds // 60}_MIN"


class CsvResponse(StreamingResponse):
    media_type = "text/csv"


def csv_download(
    file_name: str, header: Sequence[str], batches: Iterable[Iterable[Sequence[object]]]
) -> CsvResponse:
    def pieces() -> Iterator[str]:
        yield (heading := csv_text(header, []))
        for rows in batches:
            yield csv_text(header, rows).removeprefix(heading)

    disposition = f'attachment; filename="{file_name}"'
    return CsvResponse(pieces(), headers={"content-disposition": disposition})
