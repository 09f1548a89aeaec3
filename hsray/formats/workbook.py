"""The cells of an XLSX workbook, read with pandas."""

import io
from collections.abc import Iterable, Iterator
from typing import Any

from hsray.errors import InputError
from hsray.formats.array_shapes import MOST_PIXELS
from hsray.formats.table_cells import Row, is_comment, trimmed_cells


def sheets_in(data: bytes) -> Iterator[tuple[str, list[Row]]]:
    """Read the sheets of a workbook.

    A formula gives the value that was saved with it, and an error such as #DIV/0! gives "nan".

    Args:
        data: An XLSX file, whose unpacked size the caller has checked.

    Yields:
        Each sheet's name, and its rows without the blank ones and the comments.
    """
    import pandas as pd

    with pd.ExcelFile(io.BytesIO(data), engine="openpyxl") as workbook:
        for sheet in workbook.book.worksheets:
            _check_cell_count(sheet)
            frame = workbook.parse(sheet.title, header=None, dtype=object, na_filter=False)
            yield sheet.title, _rows_of(frame.to_numpy().tolist())


def _check_cell_count(sheet: Any) -> None:
    """Refuse an openpyxl sheet that is too large, before pandas fills in all its empty cells."""
    # Formatting alone can stretch the size that a sheet declares to a million rows.
    sheet.reset_dimensions()
    stored_count = 0
    padded_count = 0
    width = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        stored_count += len(values)
        if any(value is not None for value in values):
            width = max(width, len(values))
            padded_count = line * width
        if max(stored_count, padded_count) > MOST_PIXELS:
            raise InputError(f"has a sheet of more than the limit of {MOST_PIXELS:,} cells.")


def _rows_of(values_by_line: Iterable[list[Any]]) -> list[Row]:
    rows = []
    for line, values in enumerate(values_by_line, start=1):
        # A number may have been typed as text, so every cell is judged by its text.
        cells = trimmed_cells(str(value) for value in values)
        first_filled_cell = next(filter(None, cells), "")
        if first_filled_cell and not is_comment(first_filled_cell):
            rows.append(Row(line, cells))
    return rows
