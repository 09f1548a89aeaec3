"""How the settings of a grid's cells become columns of the trials table."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hsray.results.contents import IN_JOB, TRIAL_COLUMNS, is_in_job

_SETTINGS_ALWAYS_SHOWN = ("projection", "beta", "sigma")
# A float64 holds every integer below this exactly.
_EXACT_INTEGER_LIMIT = 2**53


class CellColumns:
    """The columns that follow from a trial's cell: its label, its stage, and what the grid sets.

    Args:
        cells: The sweep's cells, as its manifest lists them.
    """

    def __init__(self, cells: Sequence[Mapping[str, Any]]) -> None:
        # Each of these arrays has one value per cell.
        self._cell_ids = pa.array([cell["id"] for cell in cells], pa.string())
        self._in_job = pa.array([is_in_job(cell) for cell in cells], pa.bool_())
        self._columns = _fixed_columns(cells)

        if any("stage" in cell for cell in cells):
            self._columns["stage"] = pa.array([cell.get("stage", 0) for cell in cells], pa.int64())
        for key in swept_keys(cells):
            if key not in TRIAL_COLUMNS.names:
                self._columns[key] = _setting_column([cell["swept"].get(key) for cell in cells])

    @property
    def names(self) -> list[str]:
        """The names of these columns, without `in_job`."""
        return list(self._columns)

    def added_to(self, trials: pa.Table) -> pa.Table:
        """Add these columns to rows of the trials table, in place of any of the same names.

        Args:
            trials: Rows that have all of `TRIAL_COLUMNS`.

        Returns:
            The same rows, with the fixed columns first, then the cells', and then the metrics.
        """
        cell_indices = pc.index_in(trials["cell_id"], self._cell_ids)
        from_cells = {name: column.take(cell_indices) for name, column in self._columns.items()}
        if self._in_job.false_count or IN_JOB in trials.column_names:
            from_cells[IN_JOB] = self._in_job.take(cell_indices)

        columns = dict(zip(trials.column_names, trials.columns, strict=True)) | from_cells
        if "stage" in from_cells and "parent_id" not in columns:
            columns["parent_id"] = pa.nulls(len(trials), pa.string())
        ordered_names = dict.fromkeys([*TRIAL_COLUMNS.names, *from_cells, *columns])
        return pa.table({name: columns[name] for name in ordered_names})


def swept_keys(cells: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the dotted key of each setting that any of a manifest's cells sweeps, in order."""
    keys: dict[str, Any] = {}
    for cell in cells:
        keys.update(cell["swept"])
    return list(keys)


def _fixed_columns(cells: Sequence[Mapping[str, Any]]) -> dict[str, pa.Array]:
    """Return those of `TRIAL_COLUMNS` that a cell decides, with one value per cell."""
    values = {
        "cell": [cell["label"] for cell in cells],
        "problem": [cell["settings"]["problem"]["name"] for cell in cells],
    }
    for key in _SETTINGS_ALWAYS_SHOWN:
        values[key] = [cell["settings"][key] for cell in cells]
    return {name: pa.array(values[name], TRIAL_COLUMNS.field(name).type) for name in values}


def _setting_column(values: list[Any]) -> pa.Array:
    """Return the values of one swept setting as a column.

    Numbers, booleans and texts keep their type. All else is JSON, so that it can be grouped.
    """
    types = {type(value) for value in values if value is not None}
    are_numbers = bool(types) and types <= {int, float}
    are_exact = all(abs(value) < _EXACT_INTEGER_LIMIT for value in values if type(value) is int)
    if types in ({bool}, {str}) or (are_numbers and are_exact):
        return pa.array(values)
    return pa.array([_as_text(value) for value in values], pa.string())


def _as_text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return json.dumps(value)
