"""CSV downloads, sent piece by piece so that a long period needs little memory."""

from collections.abc import Iterable, Iterator, Sequence

from fastapi.responses import StreamingResponse

from gridseam.files.export import csv_text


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
