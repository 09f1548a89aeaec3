"""Writing a sweep's tables. One process does, while it holds the folder's lock."""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hsray.results import contents
from hsray.results.arrays import delete_checkpoint
from hsray.results.cell_columns import CellColumns
from hsray.results.parted_tables import TableWriter
from hsray.results.storage import Storage

# Few enough that rewriting the last part is cheap, and enough that a large table has few parts.
_TRIALS_PER_PART = 1000
_STEPS_PER_PART = 20_000


class Record:
    """Rows wait in memory until `flush`. A flush that fails can be repeated."""

    def __init__(
        self, storage: Storage, manifest: Mapping[str, Any], kept: Collection[str]
    ) -> None:
        """Of the trials that are stored, only those named in `kept` stay."""
        self._storage = storage
        self._new_trials: list[Mapping[str, Any]] = []
        self._new_steps: list[pa.Table] = []
        self._spent_checkpoints: list[str] = []
        contents.write_manifest(storage, manifest)
        storage.delete_drafts()
        self._trials = TableWriter(
            storage, contents.TRIALS, contents.TRIAL_COLUMNS, _TRIALS_PER_PART
        )
        self._steps = TableWriter(storage, contents.STEPS, contents.STEP_COLUMNS, _STEPS_PER_PART)
        kept_ids = pa.array(list(kept), pa.string())

        def kept_rows(part: pa.Table) -> pa.Table:
            is_kept = pc.is_in(part["trial_id"], kept_ids)
            return part if pc.all(is_kept, min_count=0).as_py() else part.filter(is_kept)

        self._trials.rewrite(kept_rows)
        self._steps.rewrite(kept_rows)
        self._relabel(manifest)

    @property
    def has_new_trials(self) -> bool:
        return bool(self._new_trials)

    def add_steps(self, trial_id: str, columns: Mapping[str, np.ndarray]) -> None:
        ids = pa.repeat(trial_id, len(columns["step"]))
        self._new_steps.append(pa.table({**columns, "trial_id": ids}))

    def add_trial(self, row: Mapping[str, Any], has_checkpoint: bool) -> None:
        """`row` holds the metrics, and the base columns but for those that its cell gives."""
        self._new_trials.append(row)
        if has_checkpoint:
            self._spent_checkpoints.append(row["trial_id"])

    def flush(self, progress: Mapping[str, Any]) -> None:
        # Steps go first, so that a trial with a row has all its steps.
        self._steps.append(self._new_steps)
        self._new_steps = []
        if self._new_trials:
            self._trials.append([self._cell_columns.added_to(_trials_table(self._new_trials))])
            self._new_trials = []
        self._storage.write_json(contents.PROGRESS, {**progress, "updated_at": time.time()})
        while self._spent_checkpoints:
            delete_checkpoint(self._storage, self._spent_checkpoints.pop())

    def describe(self, manifest: Mapping[str, Any]) -> None:
        """Replace the manifest, before any row of a cell that it adds."""
        contents.write_manifest(self._storage, manifest)
        self._relabel(manifest)

    def _relabel(self, manifest: Mapping[str, Any]) -> None:
        """A grid that has grown has new labels and columns, which old trials get too."""

        def relabelled(part: pa.Table) -> pa.Table:
            labelled = self._cell_columns.added_to(part)
            names = [field.name for field in labelled.schema if field.type != pa.float64()]
            is_same = labelled.schema == part.schema and labelled.select(names) == part.select(
                names
            )
            return part if is_same else labelled

        self._cell_columns = CellColumns(manifest["job"]["cells"])
        self._trials.rewrite(relabelled)


def _trials_table(rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    base = contents.TRIAL_COLUMNS
    names = dict.fromkeys(name for row in rows for name in row if name not in base.names)
    kinds = dict.fromkeys(contents.TEXT_COLUMNS, pa.string())
    added = (pa.field(name, kinds.get(name, pa.float64())) for name in names)
    return pa.Table.from_pylist(rows, pa.schema([*base, *added]))
