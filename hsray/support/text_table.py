"""A table as plain text, which is the same on a terminal and in a pipe."""

import io
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from hsray.support.words import printable

# Programs parse the rows, so the page is too wide for any row to be wrapped or cut.
_PAGE_WIDTH = 1_000_000


def table_text(rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    """Lay out a table, with two spaces between its columns.

    Args:
        rows: The cells of each row. A heading is a row like any other. No cell is read as markup.
        text_columns: How many of the first columns are aligned left. The others are aligned right.

    Returns:
        A line for each row, with no newline after the last.
    """
    table = Table(box=None, show_header=False, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    for column in table.columns[text_columns:]:
        column.justify = "right"

    page = io.StringIO()
    console = Console(
        file=page, width=_PAGE_WIDTH, height=1, color_system=None, force_jupyter=False
    )
    console.print(table)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())
