"""Reading a results folder: `load`, and the `Results` that it returns."""

from __future__ import annotations

import copy
import os
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa

from hsray.errors import InputError
from hsray.problems.columns import MISSED, VERDICT, VERDICT_REASON
from hsray.problems.ranking import Ranking
from hsray.results import contents
from hsray.results.arrays import DesignFile
from hsray.results.parted_tables import PartedTable
from hsray.results.storage import Storage, StorageError
from hsray.results.upgrade import upgraded_details, upgraded_warnings
from hsray.scoring.assessment import Assessment
from hsray.scoring.verdict import Verdict

if TYPE_CHECKING:
    import pandas as pd

    from hsray.geometry.design import Design
    from hsray.geometry.outline import Outline
    from hsray.geometry.region import Region

INCOMPARABLE = (
    "These cells share no metric but their losses, which mean different things. "
    "Compare trials only within a cell."
)


class _IndexEntry(NamedTuple):
    """The columns of a trial's row that lead to its files and settings."""

    status: str
    cell_id: str
    seed: int


class Results:
    """A sweep, finished or not. Each table is read once, on first use; load again for more."""

    def __init__(self, storage: Storage, manifest: dict[str, Any]) -> None:
        self._storage = storage
        self._manifest = manifest
        #: The folder or URI.
        self.location = storage.location
        #: The job, with every default filled in.
        self.job: dict[str, Any] = manifest["job"]
        self.name: str = self.job["name"]
        #: The versions of Python and of the packages that computed the trials.
        self.versions: dict[str, str] = manifest["versions"]
        self.planned_trials: int = manifest["planned_trials"]
        #: The metric by which the trials of the last stage are compared.
        self.ranking = Ranking(**manifest["ranking"])
        #: False where the cells share no metric but their losses, which mean different things.
        self.is_comparable: bool = manifest["is_comparable"]

    def __repr__(self) -> str:
        counts = f"{len(without_set_aside(self).trials)} of {self.planned_trials} trials"
        return f"<Results of {self.name!r} in {self.location}: {counts}>"

    @cached_property
    def trials(self) -> pd.DataFrame:
        """One row per trial that has ended, by seed and then in the order of the grid."""
        trials = self._read_table(contents.TRIALS, contents.TRIAL_COLUMNS)
        cell_order = {cell["id"]: index for index, cell in enumerate(self.job["cells"])}
        # A running search may have added cells since the manifest was read.
        trials = trials[trials["cell_id"].isin(cell_order)]
        row_order = np.lexsort((trials["cell_id"].map(cell_order), trials["seed"]))
        return trials.iloc[row_order].reset_index(drop=True)

    @cached_property
    def steps(self) -> pd.DataFrame:
        """One row per trial and step, running trials included."""
        steps = self._read_table(contents.STEPS, contents.STEP_COLUMNS)
        return steps.sort_values(["trial_id", "step"], ignore_index=True)

    @property
    def stage_count(self) -> int:
        """The number of stages, which is 1 for a job that lists none."""
        if "stages" not in self.job:
            return 1
        return len(self.job["stages"])

    def of_stage(self, stage: int) -> Results:
        """Return one stage, counted from 0, as a sweep of its own with that stage's ranking."""
        if not 0 <= stage < self.stage_count:
            raise InputError(f"stage: should be from 0 to {self.stage_count - 1}; got {stage}.")
        current = without_set_aside(self)
        if "stages" not in self.job:
            return current
        job = {key: value for key, value in current.job.items() if key != "stages"}
        job["cells"] = [cell for cell in job["cells"] if cell.get("stage", 0) == stage]
        stage_ranking = self._manifest["stages"][stage]
        return self._restricted_to(self._manifest | stage_ranking | {"job": job})

    def best(self) -> str:
        """Return the id of the last stage's finished trial that ranks first after binarization."""
        last_stage = self.last_stage()
        scored = last_stage.ranked().dropna(subset="after")
        if scored.empty:
            raise InputError(f"{self.location}: no trial has finished with a score.")
        if not last_stage.is_comparable:
            warnings.warn(INCOMPARABLE, stacklevel=2)
        return scored["trial_id"].iloc[0]

    def last_stage(self) -> Results:
        """Return the stage that holds the sweep's answer, as a sweep of its own.

        That is the latest stage in which a trial has finished. But a stage with `unless_met` is
        optional and may do harm, so the stage before it stands if its best trial is better.
        """
        current = without_set_aside(self)
        is_finished = current.trials["status"] == "finished"
        latest = 0
        if "stages" in self.job and is_finished.any():
            latest = int(current._stage_of_each_trial()[is_finished].max())

        rivals = [self.of_stage(stage) for stage in rival_stages(self, latest)]
        ranked_alike = [rival for rival in rivals if rival.ranking == rivals[0].ranking]
        if len(ranked_alike) > 1:
            return max(ranked_alike, key=_standing_of_best_trial)
        return rivals[0]

    def ranked(self) -> pd.DataFrame:
        """Return the job's trials, best first, with the columns that `Ranking.ranked` adds."""
        return self.ranking.ranked(without_set_aside(self).trials)

    def verdict(self, trial_id: str) -> Verdict:
        """Return a trial's verdict.

        Its `.word` is `met`, `missed` or `undecided`, and its `.headline` says why.
        """
        return assessment_of(self, trial_id).verdict

    def design(self, trial_id: str) -> np.ndarray:
        """Return the final design before binarization, indexed [x, y] or [mask, x, y]."""
        return self._design_file(trial_id).array("design")

    def outline(self, trial_id: str) -> Outline | dict[str, Outline] | None:
        """Return the polygons of a trial that was run with `outline`, and None for any other.

        For several masks it is a dict, by their names.
        """
        outlines = self._design_file(trial_id).outlines()
        if "" in outlines:
            return outlines[""]
        return outlines or None

    def latent(self, trial_id: str) -> np.ndarray:
        """Return the final values of the variables that the optimizer moved."""
        return self._design_file(trial_id).array("latent")

    def frames(self, trial_id: str) -> tuple[np.ndarray, np.ndarray]:
        """Return step numbers and the binarized designs at them, shaped (frames, *design.shape)."""
        return self._design_file(trial_id).frames()

    def settings(self, trial_id: str) -> dict[str, Any]:
        """Return the trial's resolved settings, seed included."""
        entry = self._look_up(trial_id)
        return copy.deepcopy(self._settings_by_cell[entry.cell_id]) | {"seed": int(entry.seed)}

    def _stage_of_each_trial(self) -> pd.Series:
        """Return the stage of each row of `trials`, which is 0 in a job that has none."""
        stage_by_cell = {cell["id"]: cell.get("stage", 0) for cell in self.job["cells"]}
        return self.trials["cell_id"].map(stage_by_cell)

    def _restricted_to(self, manifest: dict[str, Any]) -> Results:
        """Return the sweep that a manifest with fewer cells describes, from the rows in memory."""
        cell_ids = [cell["id"] for cell in manifest["job"]["cells"]]
        is_listed = self.trials["cell_id"].isin(cell_ids)
        results = Results(self._storage, manifest)
        results.trials = self.trials[is_listed].reset_index(drop=True)
        return results

    @cached_property
    def _settings_by_cell(self) -> dict[str, dict[str, Any]]:
        return {cell["id"]: cell["settings"] for cell in self.job["cells"]}

    @cached_property
    def _index(self) -> dict[str, _IndexEntry]:
        rows = self.trials[["trial_id", "status", "cell_id", "seed"]].itertuples(index=False)
        return {row.trial_id: _IndexEntry(row.status, row.cell_id, row.seed) for row in rows}

    def _look_up(self, trial_id: str) -> _IndexEntry:
        if trial_id not in self._index:
            raise InputError(f"{self.location}: has no trial {trial_id!r:.80}.")
        return self._index[trial_id]

    def _design_file(self, trial_id: str) -> DesignFile:
        if self._look_up(trial_id).status == "failed":
            raise InputError(f"{self.location}: trial {trial_id} failed, and so has no design.")
        return DesignFile(self._storage, trial_id)

    def _read_table(self, name: str, columns_if_missing: pa.Schema) -> pd.DataFrame:
        table = PartedTable(self._storage, name).read()
        if table is None:
            table = columns_if_missing.empty_table()
        return table.to_pandas()


def load(location: str | os.PathLike[str]) -> Results:
    """Open the results of a sweep, from a folder or an object-store URI."""
    storage, manifest = open_sweep(location)
    return Results(storage, manifest)


def open_sweep(location: str | os.PathLike[str]) -> tuple[Storage, dict[str, Any]]:
    """Open the folder of a sweep that must exist, and read none of its tables.

    Args:
        location: The folder's path or URI.

    Returns:
        The folder, and its upgraded manifest.

    Raises:
        InputError: The folder cannot be read, holds no sweep, or has lost its manifest.
    """
    storage = Storage(location)
    try:
        manifest = contents.read_manifest(storage)
    except StorageError as error:
        raise InputError(str(error)) from None
    if manifest is not None:
        return storage, manifest
    if storage.read(contents.MANIFEST_COPY):
        raise contents.DamagedFile(storage.location_of(contents.MANIFEST))
    raise InputError(
        f"{storage.location}: is not a results folder, as it has no {contents.MANIFEST}. "
        "Give the folder that `hsray run` wrote to."
    )


def without_set_aside(results: Results) -> Results:
    """Return the sweep without the trials of stages that its job has since changed."""
    cells = [cell for cell in results.job["cells"] if contents.is_in_job(cell)]
    if len(cells) == len(results.job["cells"]):
        return results
    job = results.job | {"cells": cells}
    return results._restricted_to(results._manifest | {"job": job})


def stages_of(results: Results) -> pd.Series:
    """Return each trial's stage, indexed by the trial's id. It is 0 in a job with no stages."""
    return results._stage_of_each_trial().set_axis(results.trials["trial_id"])


def rival_stages(results: Results, last: int) -> list[int]:
    """List the stages at which a job could have ended, if it came as far as `last`.

    Args:
        results: The sweep.
        last: A stage, counted from 0.

    Returns:
        `last`, and the stage before each listed one that has `unless_met`. The latest comes first.
    """
    stages = results.job.get("stages", [{}])
    stage = last
    rivals = [stage]
    while stages[stage].get("unless_met"):
        stage -= 1
        rivals.append(stage)
    return rivals


def design_of(results: Results, trial_id: str, region: Region) -> Design:
    """Read a trial's design as it was drawn, with its polygons if it has any.

    Args:
        results: The sweep.
        trial_id: A trial that did not fail.
        region: The design region of that trial's own problem.
    """
    return results._design_file(trial_id).design(region)


def assessment_of(results: Results, trial_id: str) -> Assessment:
    """Read a trial's verdict, with the metrics, warnings and spectrum that were stored with it.

    Args:
        results: The sweep.
        trial_id: A trial that did not fail.

    Returns:
        Its assessment. If its design file is lost or damaged, that holds only what its row tells.
    """
    design_file = results._design_file(trial_id)
    matching_rows = results.trials[results.trials["trial_id"] == trial_id]
    row = matching_rows.iloc[0].dropna().to_dict()
    metrics = {name: value for name, value in row.items() if isinstance(value, float)}
    warning_lines = upgraded_warnings(row.get("warnings", "").splitlines())
    try:
        details = design_file.details()
    except contents.DamagedFile:
        return Assessment(_verdict_without_design_file(row), metrics, warning_lines, traces=[])
    details = upgraded_details(details, row, results.settings(trial_id)["problem"])
    return Assessment.of_json(details, metrics, warning_lines)


def _verdict_without_design_file(row: dict[str, Any]) -> Verdict:
    """Judge a trial by its row alone. A stored miss stands, but a lost design is never met."""
    if row[VERDICT] == MISSED:
        _, _, reason = row[VERDICT_REASON].partition(": ")
        return Verdict([], recorded_failures=[reason.rstrip(".")])
    return Verdict([], doubts=["its design file is lost or damaged, until its job is run again"])


def _standing_of_best_trial(stage: Results) -> tuple[Any, ...]:
    """Return a key that is larger for the stage with the better best trial.

    A trial of a later revision of the algorithms comes first, whatever the scores.
    """
    best = stage.ranked().dropna(subset="after").head(1)
    if best.empty:
        return ()
    revision = best["algorithm_revision"].iloc[0]
    return revision, *stage.ranking.standings(best)[0]
