"""The cells of a table: splitting text into rows, and reading a cell's number."""

import csv
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from hsray.errors import InputError
from hsray.formats.array_shapes import Shape, fits

# Stands for any run of blanks.
_SPACES = " "
# Of separators that do equally well, the first is taken.
_SEPARATORS = (";", "\t", "|", ",", _SPACES)
_NUMBER_BY_WORD = {"true": 1.0, "false": 0.0}
# A spreadsheet's errors, such as #DIV/0! and #N/A, begin with # but are no comments.
_COMMENT_START = re.compile(r'"?(#(?![A-Z/0]+[!?]|N/A)|%|//|sep=)')


class Row(NamedTuple):
    """One row of a table, without the empty cells at its end."""

    #: Its line in the file, or its row in the sheet, counted from 1.
    line: int
    cells: list[str]


def rows_in_text(text: str, shape: Shape | None) -> list[Row]:
    """Split text into rows of cells, at the separator that suits it best.

    Args:
        text: A table with commas, semicolons, tabs, bars or spaces between its cells.
        shape: The design's shape, if it is known. It settles whether a comma is a decimal mark.

    Returns:
        The rows, without blank lines and comments.
    """
    line_by_number = {}
    for number, line in enumerate(text.split("\n"), start=1):
        is_blank = not line.strip(' \t\xa0,;|"')
        if not is_blank and not is_comment(line):
            line_by_number[number] = line
    if not line_by_number:
        return []
    lines = list(line_by_number.values())
    cells_by_line = _split(lines, _choose_separator(lines, shape))
    return [Row(number, cells) for number, cells in zip(line_by_number, cells_by_line, strict=True)]


def is_comment(line: str) -> bool:
    """Return whether a line starts with `#`, `%` or `//`, or is Excel's `sep=` line."""
    return bool(_COMMENT_START.match(line.lstrip()))


def trimmed_cells(cells: Iterable[str]) -> list[str]:
    """Return a row's cells without blanks and quotes round each, and without empty last ones."""
    trimmed = [cell.strip().strip("\"'\u200b") for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def number_in(cell: str) -> float | None:
    """Return the number in a cell, or None if it holds none.

    A decimal comma, a typeset minus sign, and the words true and false are understood.
    """
    # Python would read 1_0 as ten.
    if "_" in cell:
        return None
    try:
        return float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return _NUMBER_BY_WORD.get(cell.lower())


def counts_up(cells: list[str], from_any_start: bool = False) -> bool:
    """Return whether cells are whole numbers that go up by one, as an index does.

    Args:
        cells: A row or a column.
        from_any_start: Whether the count may begin elsewhere than at 0 or 1.
    """
    if not cells:
        return False
    # 0.0 and 1.0 alone are pixels, but no design goes on to 2.0.
    if len(cells) <= 2 and not all(cell.isdecimal() for cell in cells):
        return False
    start = number_in(cells[0])
    if start is None or not start.is_integer():
        return False
    if not from_any_start and start not in (0, 1):
        return False
    return all(number_in(cell) == start + place for place, cell in enumerate(cells))


def _choose_separator(lines: list[str], shape: Shape | None) -> str:
    """Return the separator that finds the most numbers in a few of the lines."""
    if _is_single_column(lines, shape):
        # Only a separator that trails the value is left to find.
        if ";" in lines[-1]:
            return ";"
        if lines[-1].endswith(","):
            return ","
        return _SPACES

    middle = len(lines) // 2
    sample = lines[-3:] + lines[middle : middle + 3]
    return max(_SEPARATORS, key=lambda separator: _numbers_found(sample, separator))


def _is_single_column(lines: list[str], shape: Shape | None) -> bool:
    """Return whether the lines hold a vector, one value to a line and with no index.

    One column with decimal commas looks just like two columns without, so the shape must tell.
    """
    if shape is None:
        return False
    pixel_count = math.prod(shape)
    is_vector = fits((pixel_count,), shape)
    if not is_vector or len(lines) < pixel_count:
        return False
    last_line = lines[-1].strip(" \t,;")
    if any(separator in last_line for separator in ";\t|"):
        return False
    before_commas = [line.partition(",")[0] for line in lines[-3:]]
    return not counts_up(before_commas, from_any_start=True)


def _numbers_found(lines: list[str], separator: str) -> tuple[float, int]:
    """Return the share of the filled cells that are numbers with a separator, and their count."""
    try:
        cells_by_line = _split(lines, separator)
    except InputError:
        return 0.0, 0
    filled_cells: list[str] = []
    for cells in cells_by_line:
        filled_cells += filter(None, cells)
    number_count = sum(number_in(cell) is not None for cell in filled_cells)
    return number_count / max(1, len(filled_cells)), number_count


def _split(lines: list[str], separator: str) -> list[list[str]]:
    """Return the cells of each line.

    pandas would take a column for each cell of a row, and so seconds for a design in one row.
    """
    quoting: Any = csv.QUOTE_MINIMAL
    if separator == _SPACES:
        lines = [re.sub(r"\s+", _SPACES, line.strip()) for line in lines]
        # A spreadsheet that held each line in one cell may have quoted the whole line.
        quoting = csv.QUOTE_NONE
    cells_by_line = []
    # Each line by itself, so that a stray quote in a title swallows no other.
    for line in map(_without_unpaired_quotes, lines):
        reader = csv.reader([line], delimiter=separator, quoting=quoting, skipinitialspace=True)
        try:
            cells_by_line.append(trimmed_cells(next(reader)))
        except csv.Error as error:
            raise InputError(f"is not a table: {error}.") from None
    return cells_by_line


def _without_unpaired_quotes(line: str) -> str:
    """Drop the quotes of a line that has an odd number, lest one cell swallow the others."""
    if line.count('"') % 2:
        return line.replace('"', "")
    return line
