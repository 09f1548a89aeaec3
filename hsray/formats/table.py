"""A design from a table of numbers, as scripts and spreadsheets write it."""

import csv
import math
import re
from typing import NamedTuple

import numpy as np

from hsray.errors import InputError
from hsray.formats.array_shapes import Shape, fits

_WORDS = {"true": 1.0, "false": 0.0}
# What programs write for a missing value. A row of these is no header.
_MISSING = {"na", "n/a", "#n/a", "<na>", "null", "none", "-", "?", "#div/0!", "#value!", "#num!"}
_COMMENT = re.compile(r'"?(#(?![A-Z/0]+[!?]|N/A)|%|//|sep=)')


class _Row(NamedTuple):
    line: int
    cells: list[str]


def parse_table(text: str, shape: Shape | None, separator: str | None = None) -> np.ndarray:
    """The numbers in `text`, without titles, headers or an index. Always two-dimensional."""
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip(' \t\xa0,;|"') and not _COMMENT.match(line.lstrip())
    ]
    if not lines:
        raise InputError("holds no numbers.")
    separator = separator or _separator([line for _, line in lines], shape)
    rows = _without_margins([_Row(number, _split(line, separator)) for number, line in lines])
    rows = _without_labels(_without_prose(rows), shape)
    width = _usual_width(rows)
    return np.array([_numbers(row, width) for row in rows])


def _separator(lines: list[str], shape: Shape | None) -> str | None:
    """The one that finds the most numbers in a few of the lines. None stands for spaces."""
    sample = lines[-3:] + lines[len(lines) // 2 :][:3]
    # One column with decimal commas looks just like two columns without.
    one_column = shape is not None and fits((math.prod(shape),), shape)
    if one_column and len(lines) >= math.prod(shape or ()):
        indexed = any(mark in lines[-1].strip(" \t,;") for mark in ";\t|")
        if not indexed and not _counts([line.partition(",")[0] for line in lines[-3:]], None):
            return ";" if ";" in lines[-1] else "," if lines[-1].endswith(",") else None

    def merit(separator: str | None) -> tuple[float, int]:
        cells = [cell for line in sample for cell in _split(line, separator)]
        numbers = sum(_number(cell) is not None for cell in cells)
        return numbers / max(1, sum(map(bool, cells))), numbers

    return max((";", "\t", "|", ",", None), key=merit)


def _split(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip("\"'") for cell in line.split()]
    try:
        quoted = '"' in line and next(
            csv.reader([line], delimiter=separator, skipinitialspace=True)
        )
    except csv.Error:
        quoted = False
    cells = [cell.strip().strip("'\u200b") for cell in quoted or line.split(separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return _WORDS.get(cell.lower())


def _usual_width(rows: list[_Row]) -> int:
    return sorted(len(row.cells) for row in rows)[len(rows) // 2]


def _without_prose(rows: list[_Row]) -> list[_Row]:
    """Without the titles and named columns above the numbers, and the notes below them."""

    def is_value(cell: str) -> bool:
        return _number(cell) is not None or cell.lower() in _MISSING

    def is_prose(row: _Row) -> bool:
        # A row of numbers with an error in it must be refused, not skipped.
        cells = [cell for cell in row.cells if cell]
        values = sum(map(is_value, cells))
        if len(row.cells) == width:
            return not values and not (width == 1 and cells[0][0].isdigit())
        return values < len(cells) and (values <= len(cells) / 2 or not is_value(cells[0]))

    numeric = [row for row in rows if all(_number(c) is not None for c in row.cells if c)]
    width = _usual_width(numeric or rows)
    data = [index for index, row in enumerate(rows) if not is_prose(row)]
    if not data:
        raise InputError("holds no table of numbers.")
    return _without_margins(rows[data[0] : data[-1] + 1])


def _without_margins(rows: list[_Row]) -> list[_Row]:
    """Without empty rows, and without the empty columns left of the table."""
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise InputError("holds no numbers.")
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [_Row(row.line, row.cells[margin:]) for row in rows] if margin else rows


def _without_labels(rows: list[_Row], shape: Shape | None) -> list[_Row]:
    """Without a first row and a first column that only count 0, 1, 2 and so on."""
    if len(rows) > 1 and _is_header(rows, shape):
        rows = rows[1:]
    width = _usual_width(rows)
    index = [row.cells[0] for row in rows]
    # A count of one or two could be pixels, so only the problem's shape can tell.
    needed = shape is not None and fits((len(rows), width - 1), shape)
    if width > 1 and _counts(index) and (len(rows) > 2 or needed):
        return [_Row(row.line, row.cells[1:]) for row in rows]
    return rows


def _is_header(rows: list[_Row], shape: Shape | None) -> bool:
    first, body = rows[0].cells, rows[1:]
    width = _usual_width(body)
    if _number(first[0]) is None and _counts(first[1:]):
        return len(first) > 3 or _counts([row.cells[0] for row in body])
    if not _counts(first):
        return False
    if len(first) > 2 or len(first) == width - 1:
        return True
    if shape is not None:
        return fits((len(body), width), shape)
    return all("." in cell or "," in cell for row in body for cell in row.cells)


def _counts(cells: list[str], starts: tuple[int, ...] | None = (0, 1)) -> bool:
    """Whether the cells are whole numbers that go up by one, from one of `starts` or from any."""
    # 0.0 and 1.0 alone are pixels, but no design goes on to 2.0.
    if not cells or not (len(cells) > 2 or all(cell.isdecimal() for cell in cells)):
        return False
    first = _number(cells[0])
    if first is None or not first.is_integer() or (starts is not None and first not in starts):
        return False
    return all(_number(cell) == first + place for place, cell in enumerate(cells))


def _numbers(row: _Row, width: int) -> list[float]:
    numbers = []
    for column, cell in enumerate(row.cells, start=1):
        number = _number(cell)
        if number is None or not math.isfinite(number):
            found = f"{cell!r:.40} is not a finite number" if cell else "is empty"
            raise InputError(f"line {row.line}, value {column}: {found}. Each pixel needs one.")
        numbers.append(number)
    if len(numbers) != width:
        raise InputError(f"line {row.line}: has {len(numbers)} values, but most have {width}.")
    return numbers
