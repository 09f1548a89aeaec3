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
    """The writer of a sweep's manifest, its two tables and its progress file.

    Opening it writes the manifest and drops the rows of every trial that is not kept. New rows
    wait in memory until `flush`.

    Args:
        storage: The results folder.
        manifest: The content of `sweep.json`.
        kept: The ids of the stored trials whose rows stay.
    """

    def __init__(
        self, storage: Storage, manifest: Mapping[str, Any], kept: Collection[str]
    ) -> None:
        self._storage = storage
        self._new_trials: list[Mapping[str, Any]] = []
        self._new_steps: list[pa.Table] = []
        self._ids_with_spent_checkpoints: list[str] = []

        contents.write_manifest(storage, manifest)
        storage.delete_drafts()
        self._trials = TableWriter(
            storage, contents.TRIALS, contents.TRIAL_COLUMNS, _TRIALS_PER_PART
        )
        self._steps = TableWriter(storage, contents.STEPS, contents.STEP_COLUMNS, _STEPS_PER_PART)
        self._drop_trials_except(kept)
        self._relabel(manifest)

    @property
    def has_new_trials(self) -> bool:
        """Whether the row of a trial waits for `flush`."""
        return bool(self._new_trials)

    def add_steps(self, trial_id: str, columns: Mapping[str, np.ndarray]) -> None:
        """Queue rows of the steps table.

        Args:
            trial_id: The trial that took the steps.
            columns: The `step` numbers and each metric, all shaped (steps,).
        """
        trial_ids = pa.repeat(trial_id, len(columns["step"]))
        self._new_steps.append(pa.table({**columns, "trial_id": trial_ids}))

    def add_trial(self, row: Mapping[str, Any], has_checkpoint: bool) -> None:
        """Queue the row of a trial that has ended.

        Args:
            row: Its metrics and its `contents.TRIAL_COLUMNS`, but for those that its cell gives.
            has_checkpoint: Whether it may have left a checkpoint, to delete once the row is stored.
        """
        self._new_trials.append(row)
        if has_checkpoint:
            self._ids_with_spent_checkpoints.append(row["trial_id"])

    def flush(self, progress: Mapping[str, Any]) -> None:
        """Write the queued rows, and then the progress file. A flush that fails can be repeated.

        Args:
            progress: The content of `progress.json`, to which the time is added.
        """
        # Steps go first, so that a trial with a row has all its steps.
        self._steps.append(self._new_steps)
        self._new_steps = []
        if self._new_trials:
            new_trials = _trials_table(self._new_trials)
            self._trials.append([self._cell_columns.added_to(new_trials)])
            self._new_trials = []
        self._storage.write_json(contents.PROGRESS, {**progress, "updated_at": time.time()})
        while self._ids_with_spent_checkpoints:
            delete_checkpoint(self._storage, self._ids_with_spent_checkpoints.pop())

    def describe(self, manifest: Mapping[str, Any]) -> None:
        """Replace the manifest. Call this before flushing any row of a cell that it adds."""
        contents.write_manifest(self._storage, manifest)
        self._relabel(manifest)

    def _drop_trials_except(self, kept: Collection[str]) -> None:
        kept_ids = pa.array(list(kept), pa.string())

        def kept_rows(part: pa.Table) -> pa.Table:
            is_kept = pc.is_in(part["trial_id"], kept_ids)
            if pc.all(is_kept, min_count=0).as_py():
                return part
            return part.filter(is_kept)

        self._trials.rewrite(kept_rows)
        self._steps.rewrite(kept_rows)

    def _relabel(self, manifest: Mapping[str, Any]) -> None:
        """Give the stored trials the labels and columns of a grid that may have grown."""
        self._cell_columns = CellColumns(manifest["job"]["cells"])

        def relabelled(part: pa.Table) -> pa.Table:
            new_part = self._cell_columns.added_to(part)
            if new_part.schema != part.schema:
                return new_part
            # Floats are left out, as a NaN among the metrics would make equal tables differ.
            compared = [field.name for field in part.schema if field.type != pa.float64()]
            if new_part.select(compared) == part.select(compared):
                return part
            return new_part

        self._trials.rewrite(relabelled)


def _trials_table(rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    """Return the rows as a table: the fixed columns, then the others as they first appear."""
    fields = {field.name: field for field in contents.TRIAL_COLUMNS}
    for row in rows:
        for name in row:
            if name in fields:
                continue
            if name in contents.TEXT_COLUMNS:
                fields[name] = pa.field(name, pa.string())
            else:
                fields[name] = pa.field(name, pa.float64())
    return pa.Table.from_pylist(rows, pa.schema(list(fields.values())))
