"""Reading a results folder."""

from __future__ import annotations

import copy
import os
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from hsray.columns import BINARIZED, ours
from hsray.errors import InputError
from hsray.ranking import Ranking
from hsray.revision import FIRST_REVISION
from hsray.store import contents
from hsray.store.arrays import DesignFile
from hsray.store.storage import Storage, StorageError
from hsray.store.tables import PartedTable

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
        if "algorithm_revision" not in trials:
            trials["algorithm_revision"] = FIRST_REVISION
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
        """Each trial's, from its cell: a column `stage` may be a user's metric."""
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
        finished = finished[finished <= final_stage(self)]
        latest = int(finished.max()) if "stages" in self.job and len(finished) else 0
        rivals = [self.of_stage(stage) for stage in rival_stages(self, latest)]
        comparable = [each for each in rivals if each.ranking == rivals[0].ranking]
        return max(comparable, key=_merit_of_the_best) if len(comparable) > 1 else rivals[0]

    def ranked(self) -> pd.DataFrame:
        return self.ranking.ranked(of_the_job(self).trials)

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


def revisions_of(trials: pd.DataFrame) -> pd.Series:
    """Each trial's `algorithm_revision`, wherever a user's metric of that name has moved it."""
    if BINARIZED.column("algorithm_revision") not in trials:
        return trials["algorithm_revision"]
    moved = trials.reindex(columns=[ours("algorithm_revision")]).iloc[:, 0].fillna(FIRST_REVISION)
    return moved.mask(trials["status"] == "failed", trials["algorithm_revision"])


def design_of(results: Results, trial_id: str, region: Region) -> Design:
    """A trial's design as it was drawn. `region` is that of its problem."""
    return results._design_file(trial_id).design(region)


def details_of(results: Results, trial_id: str) -> dict[str, Any]:
    """What a trial's design file holds beside its arrays. Empty if that file is gone."""
    try:
        return results._design_file(trial_id).details()
    except InputError:
        return {}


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


def _merit_of_the_best(stage: Results) -> float:
    scores = stage.ranked().query("eligible")["after"]
    return stage.ranking.sign * scores.iloc[0] if len(scores) else -np.inf


def final_stage(results: Results) -> int:
    """The job's last stage, or the one at which it ends early as every target is met."""
    for number, stage in enumerate(results.job.get("stages", ())):
        if stage.get("unless_met"):
            before = results.of_stage(number - 1)
            is_met = any(map(before.ranking.is_met, before.trials.to_dict("records")))
            if is_met:
                return number - 1
    return results.stage_count - 1
