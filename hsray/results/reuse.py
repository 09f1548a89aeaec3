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
    """All that a trial left."""

    #: Its row, without what its cell and its place in a job give.
    outcome: dict[str, Any]
    steps: dict[str, np.ndarray]
    design: DesignFile


class OtherSweep:
    """The finished trials of one folder. A trial with the same id has the same numbers."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        with naming("--reuse"):
            self._storage, manifest = open_sweep(location)
        self._cell_columns = CellColumns(manifest["job"]["cells"]).names
        self._rows = {row["trial_id"]: row for row in StoredSweep(self._storage).rows}

    def _outcome(self, trial_id: str) -> dict[str, Any] | None:
        row = self._rows.get(trial_id)
        if row is None or row["status"] != "finished":
            return None
        own = {
            name: value
            for name, value in row.items()
            if name not in self._cell_columns and not isinstance(value, bool | None)
        }
        own.pop("parent_id", None)
        return own

    def trial(self, trial_id: str) -> FinishedTrial | None:
        """None too if a part of it is missing or damaged."""
        if (outcome := self._outcome(trial_id)) is None:
            return None
        design = DesignFile(self._storage, trial_id)
        steps = self._steps.filter(pc.equal(self._steps["trial_id"], trial_id)).sort_by("step")
        if steps.num_rows != outcome["last_step"] + 1 or not design.is_whole():
            return None
        names = [name for name in steps.column_names if not steps[name].null_count]
        columns = {name: steps[name].to_numpy() for name in names if name != "trial_id"}
        return FinishedTrial(outcome, columns, design)

    @cached_property
    def _steps(self) -> pa.Table:
        parts = PartedTable(self._storage, contents.STEPS).intact_parts()
        empty = contents.STEP_COLUMNS.empty_table()
        return pa.concat_tables([empty, *parts], promote_options="permissive")


def other_sweeps(
    locations: Iterable[str | os.PathLike[str]] | str | os.PathLike[str],
) -> list[OtherSweep]:
    if isinstance(locations, str | os.PathLike):
        return [OtherSweep(locations)]
    return [OtherSweep(location) for location in locations]
