"""Reading a results folder."""

from __future__ import annotations

import copy
import os
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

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


class Results:
    """A sweep, finished or not. Each table is read once, on first use; load again for more."""

    def __init__(self, storage: Storage, manifest: dict[str, Any]) -> None:
        self._storage, self._manifest = storage, manifest
        #: The folder or URI.
        self.location = storage.location
        #: The job, with every default filled in.
        self.job: dict[str, Any] = manifest["job"]
        self.name: str = self.job["name"]
        self.versions: dict[str, str] = manifest["versions"]
        self.planned_trials: int = manifest["planned_trials"]
        self.ranking = Ranking(**manifest["ranking"])
        #: False where the cells share no metric but their losses, which mean different things.
        self.is_comparable: bool = manifest["is_comparable"]

    def __repr__(self) -> str:
        counts = f"{len(of_the_job(self).trials)} of {self.planned_trials} trials"
        return f"<Results of {self.name!r} in {self.location}: {counts}>"

    @cached_property
    def trials(self) -> pd.DataFrame:
        """One row per trial that has ended, by seed and then in the order of the grid."""
        trials = self._table(contents.TRIALS, contents.TRIAL_COLUMNS)
        places = {cell["id"]: place for place, cell in enumerate(self.job["cells"])}
        # A running search may have added cells since the manifest was read.
        trials = trials[trials["cell_id"].isin(places)]
        order = np.lexsort((trials["cell_id"].map(places), trials["seed"]))
        return trials.iloc[order].reset_index(drop=True)

    @cached_property
    def steps(self) -> pd.DataFrame:
        """One row per trial and step, running trials included."""
        steps = self._table(contents.STEPS, contents.STEP_COLUMNS)
        return steps.sort_values(["trial_id", "step"], ignore_index=True)

    @property
    def stage_count(self) -> int:
        return len(self.job.get("stages", [None]))

    def _stages(self) -> pd.Series:
        """Give each trial's stage, which is 0 in a job that has none."""
        stages = {cell["id"]: cell.get("stage", 0) for cell in self.job["cells"]}
        return self.trials["cell_id"].map(stages)

    def of_stage(self, stage: int) -> Results:
        """The trials of one stage as a sweep of their own, with that stage's ranking."""
        if not 0 <= stage < self.stage_count:
            raise InputError(f"stage: should be from 0 to {self.stage_count - 1}; got {stage}.")
        if "stages" not in self.job:
            return of_the_job(self)
        own = self._manifest["stages"][stage]
        job = {key: value for key, value in of_the_job(self).job.items() if key != "stages"}
        job["cells"] = [cell for cell in job["cells"] if cell.get("stage", 0) == stage]
        return self._part(self._manifest | own | {"job": job})

    def _part(self, manifest: dict[str, Any]) -> Results:
        """The trials of the cells that this manifest lists."""
        results, ids = Results(self._storage, manifest), [c["id"] for c in manifest["job"]["cells"]]
        results.trials = self.trials[self.trials["cell_id"].isin(ids)].reset_index(drop=True)
        return results

    def best(self) -> str:
        """The id of the finished trial that ranks first after binarization, in the last stage."""
        ranked = self.last_stage().ranked().dropna(subset="after")
        if ranked.empty:
            raise InputError(f"{self.location}: no trial has finished with a score.")
        if not self.last_stage().is_comparable:
            warnings.warn(INCOMPARABLE, stacklevel=2)
        return ranked["trial_id"].iloc[0]

    def last_stage(self) -> Results:
        """The latest stage in which a trial has finished, unless an `unless_met` one did harm."""
        current = of_the_job(self)
        finished = current._stages()[current.trials["status"] == "finished"]
        latest = int(finished.max()) if "stages" in self.job and len(finished) else 0
        rivals = [self.of_stage(stage) for stage in rival_stages(self, latest)]
        comparable = [each for each in rivals if each.ranking == rivals[0].ranking]
        return max(comparable, key=_standing_of_the_best) if len(comparable) > 1 else rivals[0]

    def ranked(self) -> pd.DataFrame:
        return self.ranking.ranked(of_the_job(self).trials)

    def verdict(self, trial_id: str) -> Verdict:
        """Its `.word` is `met`, `missed` or `undecided`, and its `.headline` says why."""
        return assessment_of(self, trial_id).verdict

    def design(self, trial_id: str) -> np.ndarray:
        """The final design, before binarization."""
        return self._design_file(trial_id).array("design")

    def outline(self, trial_id: str) -> Outline | dict[str, Outline] | None:
        """The polygons of a trial that was run with `outline`; of several masks, by their names."""
        outlines = self._design_file(trial_id).outlines()
        return outlines.get("", outlines) or None

    def latent(self, trial_id: str) -> np.ndarray:
        """What the optimizer moved."""
        return self._design_file(trial_id).array("latent")

    def frames(self, trial_id: str) -> tuple[np.ndarray, np.ndarray]:
        """Step numbers, and the binarized designs at them, shaped (frames, *design.shape)."""
        return self._design_file(trial_id).frames()

    def settings(self, trial_id: str) -> dict[str, Any]:
        """The trial's resolved settings, seed included."""
        _, cell_id, seed = self._look_up(trial_id)
        return copy.deepcopy(self._cell_settings[cell_id]) | {"seed": int(seed)}

    @cached_property
    def _cell_settings(self) -> dict[str, dict[str, Any]]:
        return {cell["id"]: cell["settings"] for cell in self.job["cells"]}

    @cached_property
    def _index(self) -> dict[str, tuple[str, str, int]]:
        rows = self.trials[["trial_id", "status", "cell_id", "seed"]].itertuples(index=False)
        return {row[0]: row[1:] for row in rows}

    def _look_up(self, trial_id: str) -> tuple[str, str, int]:
        if trial_id not in self._index:
            raise InputError(f"{self.location}: has no trial {trial_id!r:.80}.")
        return self._index[trial_id]

    def _design_file(self, trial_id: str) -> DesignFile:
        if self._look_up(trial_id)[0] == "failed":
            raise InputError(f"{self.location}: trial {trial_id} failed, and so has no design.")
        return DesignFile(self._storage, trial_id)

    def _table(self, name: str, columns: pa.Schema) -> pd.DataFrame:
        table = PartedTable(self._storage, name).read()
        return (columns.empty_table() if table is None else table).to_pandas()


def of_the_job(results: Results) -> Results:
    """Without the trials of stages that the job has since changed."""
    cells = [*filter(contents.is_in_job, results.job["cells"])]
    if len(cells) == len(results.job["cells"]):
        return results
    return results._part(results._manifest | {"job": results.job | {"cells": cells}})


def stages_of(results: Results) -> pd.Series:
    """Each trial's stage, by its id."""
    return results._stages().set_axis(results.trials["trial_id"])


def design_of(results: Results, trial_id: str, region: Region) -> Design:
    """A trial's design as it was drawn. `region` is that of its problem."""
    return results._design_file(trial_id).design(region)


def assessment_of(results: Results, trial_id: str) -> Assessment:
    """Read a trial's verdict, and all that was stored with it."""
    design_file = results._design_file(trial_id)
    row = results.trials[results.trials["trial_id"] == trial_id].iloc[0].dropna().to_dict()
    metrics = {name: value for name, value in row.items() if isinstance(value, float)}
    lines = upgraded_warnings(row.get("warnings", "").splitlines())
    try:
        details = design_file.details()
    except contents.DamagedFile:
        return Assessment(_verdict_without_its_design(row), metrics, lines, traces=[])
    details = upgraded_details(details, row, results.settings(trial_id)["problem"])
    return Assessment.of_json(details, metrics, lines)


def _verdict_without_its_design(row: dict[str, Any]) -> Verdict:
    """A stored miss stands. A design that is gone cannot be called met."""
    if row[VERDICT] == MISSED:
        reason = row[VERDICT_REASON].partition(": ")[2].rstrip(".")
        return Verdict([], recorded_failures=[reason])
    return Verdict([], doubts=["its design file is lost or damaged, until its job is run again"])


def load(location: str | os.PathLike[str]) -> Results:
    """Open the results of a sweep, from a folder or an object-store URI."""
    return Results(*open_sweep(location))


def open_sweep(location: str | os.PathLike[str]) -> tuple[Storage, dict[str, Any]]:
    """The storage and the manifest of a sweep that must exist."""
    storage = Storage(location)
    try:
        manifest = contents.read_manifest(storage)
    except StorageError as error:
        raise InputError(str(error)) from None
    if manifest is None and storage.read(contents.MANIFEST_COPY):
        raise contents.DamagedFile(storage.location_of(contents.MANIFEST))
    if manifest is None:
        raise InputError(
            f"{storage.location}: is not a results folder, as it has no {contents.MANIFEST}. "
            "Give the folder that `hsray run` wrote to."
        )
    return storage, manifest


def rival_stages(results: Results, last: int) -> list[int]:
    """That stage, and those before it at which the job could have ended. The latest comes first."""
    stages, rivals = results.job.get("stages", [{}]), [last]
    while stages[rivals[-1]].get("unless_met"):
        rivals.append(rivals[-1] - 1)
    return rivals


def _standing_of_the_best(stage: Results) -> tuple[Any, ...]:
    """A later revision's best comes before an earlier one's, whatever their scores."""
    best = stage.ranked().dropna(subset="after").head(1)
    if best.empty:
        return ()
    return best["algorithm_revision"].iloc[0], *stage.ranking.standings(best)[0]
