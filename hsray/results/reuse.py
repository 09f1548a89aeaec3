"""Finished trials in other sweeps' folders, which are only read."""

import os
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hsray.formats.text import naming
from hsray.results import contents
from hsray.results.arrays import DesignFile
from hsray.results.cell_columns import CellColumns
from hsray.results.parted_tables import PartedTable
from hsray.results.reading_results import open_sweep
from hsray.results.stored import StoredSweep


class FinishedTrial(NamedTuple):
    """Everything that a folder holds of one finished trial."""

    #: Its row, without what its cell and its place in a job give.
    outcome: dict[str, Any]
    #: Its columns of the steps table, each shaped (last_step + 1,).
    steps: dict[str, np.ndarray]
    design: DesignFile


class OtherSweep:
    """A folder from which a sweep may take finished trials, as the same id means the same numbers.

    Args:
        location: The folder's path or URI.

    Raises:
        InputError: It holds no sweep that can be read.
    """

    def __init__(self, location: str | os.PathLike[str]) -> None:
        with naming("--reuse"):
            self._storage, manifest = open_sweep(location)
        self._cell_columns = CellColumns(manifest["job"]["cells"]).names
        self._rows = {row["trial_id"]: row for row in StoredSweep(self._storage).rows}

    def trial(self, trial_id: str) -> FinishedTrial | None:
        """Return this trial, or None if it has not finished here or has lost a part."""
        row = self._rows.get(trial_id)
        if row is None or row["status"] != "finished":
            return None
        outcome = self._outcome_of(row)
        design = DesignFile(self._storage, trial_id)
        is_of_this_trial = pc.equal(self._steps["trial_id"], trial_id)
        steps = self._steps.filter(is_of_this_trial).sort_by("step")
        has_every_step = steps.num_rows == outcome["last_step"] + 1
        if not has_every_step or not design.is_whole():
            return None

        columns = {}
        for name in steps.column_names:
            # A column with gaps is a metric of other trials.
            if name != "trial_id" and not steps[name].null_count:
                columns[name] = steps[name].to_numpy()
        return FinishedTrial(outcome, columns, design)

    def _outcome_of(self, row: dict[str, Any]) -> dict[str, Any]:
        """Return a trial's row without its empty values, and without what its job gave it."""
        outcome = {}
        for name, value in row.items():
            is_from_job = name in self._cell_columns or name == "parent_id"
            is_flag_or_empty = isinstance(value, bool | None)
            if not is_from_job and not is_flag_or_empty:
                outcome[name] = value
        return outcome

    @cached_property
    def _steps(self) -> pa.Table:
        """The intact parts of the steps table, as one table."""
        parts = PartedTable(self._storage, contents.STEPS).intact_parts()
        empty = contents.STEP_COLUMNS.empty_table()
        return pa.concat_tables([empty, *parts], promote_options="permissive")


def other_sweeps(
    locations: Iterable[str | os.PathLike[str]] | str | os.PathLike[str],
) -> list[OtherSweep]:
    """Open the folders that `--reuse` names: one path or URI, or several."""
    if isinstance(locations, str | os.PathLike):
        return [OtherSweep(locations)]
    return [OtherSweep(location) for location in locations]
