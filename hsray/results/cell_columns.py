"""How a cell's settings become columns of the trials table."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hsray.results.contents import IN_JOB, TRIAL_COLUMNS, is_in_job

_FROM_SETTINGS = ("projection", "beta", "sigma")


class CellColumns:
    """The columns that follow from a trial's cell: its label, and what the grid sets."""

    def __init__(self, cells: Sequence[Mapping[str, Any]]) -> None:
        self._ids = pa.array([cell["id"] for cell in cells], pa.string())
        values = {
            "cell": [cell["label"] for cell in cells],
            "problem": [cell["settings"]["problem"]["name"] for cell in cells],
            **{key: [cell["settings"][key] for cell in cells] for key in _FROM_SETTINGS},
        }
        self._columns = {k: pa.array(v, TRIAL_COLUMNS.field(k).type) for k, v in values.items()}
        if any("stage" in cell for cell in cells):
            self._columns["stage"] = pa.array([cell.get("stage", 0) for cell in cells], pa.int64())
        self._in_job = pa.array([*map(is_in_job, cells)], pa.bool_())
        swept = dict.fromkeys(key for cell in cells for key in cell["swept"])
        for key in (key for key in swept if key not in TRIAL_COLUMNS.names):
            self._columns[key] = _setting_column([cell["swept"].get(key) for cell in cells])

    @property
    def names(self) -> list[str]:
        return list(self._columns)

    def added_to(self, trials: pa.Table) -> pa.Table:
        """`trials` with these columns, in place of any that it has under the same names."""
        places = pc.index_in(trials["cell_id"], self._ids)
        own = {name: column.take(places) for name, column in self._columns.items()}
        if self._in_job.false_count or IN_JOB in trials.column_names:
            own[IN_JOB] = self._in_job.take(places)
        columns = dict(zip(trials.column_names, trials.columns, strict=True)) | own
        if "stage" in own and "parent_id" not in columns:
            columns["parent_id"] = pa.nulls(len(trials), pa.string())
        return pa.table({name: columns[name] for name in [*TRIAL_COLUMNS.names, *own, *columns]})


def _setting_column(values: list[Any]) -> pa.Array:
    """Numbers, booleans and texts keep their type. All else is JSON, so that it can be grouped."""
    kinds = {type(value) for value in values if value is not None}
    fits = all(abs(value) < 2**53 for value in values if type(value) is int)
    if kinds in ({bool}, {str}) or (kinds and kinds <= {int, float} and fits):
        return pa.array(values)
    texts = [v if v is None or isinstance(v, str) else json.dumps(v) for v in values]
    return pa.array(texts, pa.string())
