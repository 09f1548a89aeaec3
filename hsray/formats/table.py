"""Finding a design's block of numbers among the titles, notes and labels of a table."""

import math

import numpy as np

from hsray.errors import InputError
from hsray.formats.array_shapes import Shape, fits
from hsray.formats.table_cells import Row, counts_up, number_in

# What programs write for a missing value. A row of these is no header.
_MISSING = {"na", "n/a", "#n/a", "<na>", "null", "none", "-", "?", "#div/0!", "#value!", "#num!"}


def block_of_numbers(rows: list[Row], shape: Shape | None) -> np.ndarray:
    """Return the numbers of a table, without its titles, notes, header and index.

    Args:
        rows: The rows of a text file or of a sheet.
        shape: The design's shape, if it is known. It settles whether a short count is an index.

    Returns:
        The numbers, shaped (rows, columns) even if there is only one of either.

    Raises:
        InputError: If there is no such block, or if one of its cells is not a finite number.
    """
    rows = _without_margins(rows)
    rows = _without_prose(rows)
    if len(rows) > 1 and _has_counting_header(rows, shape):
        rows = rows[1:]
    if _has_index_column(rows, shape):
        rows = [Row(row.line, row.cells[1:]) for row in rows]
    width = _median_width(rows)
    return np.array([_numbers_of(row, width) for row in rows])


def _median_width(rows: list[Row]) -> int:
    widths = sorted(len(row.cells) for row in rows)
    return widths[len(rows) // 2]


def _without_margins(rows: list[Row]) -> list[Row]:
    """Drop the empty rows, and the empty columns left of the table."""
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError("holds no numbers.")
    margin = min(_first_filled_column(row) for row in rows)
    if margin == 0:
        return rows
    return [Row(row.line, row.cells[margin:]) for row in rows]


def _first_filled_column(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)


def _without_prose(rows: list[Row]) -> list[Row]:
    """Drop the titles and the names of columns above the numbers, and the notes below them."""
    numeric_rows = [row for row in rows if _has_only_numbers(row)]
    width = _median_width(numeric_rows or rows)
    data_places = [place for place, row in enumerate(rows) if not _is_prose(row, width)]
    if not data_places:
        raise InputError("holds no table of numbers.")
    return _without_margins(rows[data_places[0] : data_places[-1] + 1])


def _has_only_numbers(row: Row) -> bool:
    return all(number_in(cell) is not None for cell in row.cells if cell)


def _is_prose(row: Row, table_width: int) -> bool:
    """Return whether a row is a title, a note or names of columns.

    A row of numbers with an error in it is not prose, since it must be refused and not skipped.
    """
    cells = [cell for cell in row.cells if cell]
    value_count = sum(_is_value(cell) for cell in cells)
    if len(row.cells) == table_width:
        is_mistyped_number = table_width == 1 and cells[0][0].isdigit()
        return value_count == 0 and not is_mistyped_number
    if value_count == len(cells):
        return False
    is_mostly_words = value_count <= len(cells) / 2
    return is_mostly_words or not _is_value(cells[0])


def _is_value(cell: str) -> bool:
    """Return whether a cell holds a number, or the mark of a missing one."""
    return number_in(cell) is not None or cell.lower() in _MISSING


def _has_counting_header(rows: list[Row], shape: Shape | None) -> bool:
    """Return whether the first row only numbers the columns, as 0, 1, 2 and so on."""
    first_cells = rows[0].cells
    body = rows[1:]
    width = _median_width(body)

    # The cell above an index is empty, or holds the index's name.
    starts_with_corner = number_in(first_cells[0]) is None
    if starts_with_corner and counts_up(first_cells[1:]):
        return len(first_cells) > 3 or counts_up([row.cells[0] for row in body])
    if not counts_up(first_cells):
        return False
    leaves_out_corner = len(first_cells) == width - 1
    if len(first_cells) > 2 or leaves_out_corner:
        return True

    # A count of one or two could be pixels. The shape tells, or else decimals in all other rows.
    if shape is not None:
        return fits((len(body), width), shape)
    return all(_has_only_decimals(row) for row in body)


def _has_only_decimals(row: Row) -> bool:
    return all("." in cell or "," in cell for cell in row.cells)


def _has_index_column(rows: list[Row], shape: Shape | None) -> bool:
    """Return whether the first column only numbers the rows, as 0, 1, 2 and so on."""
    width = _median_width(rows)
    first_column = [row.cells[0] for row in rows]
    if width <= 1 or not counts_up(first_column):
        return False
    if len(rows) > 2:
        return True
    # A count of one or two could be pixels, so only the problem's shape can tell.
    return shape is not None and fits((len(rows), width - 1), shape)


def _numbers_of(row: Row, width: int) -> list[float]:
    """Return the row's numbers. Refuse it unless it has `width` of them, and all are finite."""
    numbers = []
    for column, cell in enumerate(row.cells, start=1):
        number = number_in(cell)
        if number is None or not math.isfinite(number):
            fault = "is empty"
            if cell:
                fault = f"{cell!r:.40} is not a finite number"
            raise InputError(f"line {row.line}, value {column}: {fault}. Each pixel needs one.")
        numbers.append(number)
    if len(numbers) != width:
        raise InputError(f"line {row.line}: has {len(numbers)} values, but most have {width}.")
    return numbers
