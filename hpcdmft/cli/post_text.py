"""Spectra and transport as lines of plain text."""

from collections.abc import Iterator

from hpcdmft.report.numbers import spectra_rows, transport_rows
from hpcdmft.result import Result


def post_lines(result: Result) -> Iterator[str]:
    for title, part, rows in (
        ("Spectra", result.spectra, spectra_rows),
        ("Transport", result.transport, transport_rows),
    ):
        if part is not None:
            yield f"{title}: {part.method}"
            yield from (f"  {name:38}{text}" for name, text in rows(result))
