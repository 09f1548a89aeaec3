"""The MLflow runs of one sweep. Every write can be cut short and repeated, and doubles nothing."""

import itertools
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsray.problems.columns import MET, MISSED, UNDECIDED, VERDICT, VERDICT_REASON
from hsray.problems.ranking import Ranking
from hsray.results import contents
from hsray.results.mirror.embedded import Point, copy_artifacts, insert_points
from hsray.results.mirror.mlflow_experiments import find_or_create_experiment, runs_of_sweep
from hsray.results.mirror.run_texts import (
    MAX_VALUE_LETTERS,
    flat_params,
    label_tag,
    mlflow_key,
    run_name,
    sweep_mark,
)
from hsray.results.mirror.showcase import OUTCOME_TAG, REVISION
from hsray.results.mirror.tracking import Tracking
from hsray.results.state import fate_of

if TYPE_CHECKING:
    from mlflow.entities import Run

_MLFLOW_STATUSES = {"finished": "FINISHED", "failed": "FAILED", "pruned": "KILLED"}
#: A metric must be a number, so that is how a verdict can be charted and sorted.
_VERDICT_METRICS = {MET: 1.0, UNDECIDED: 0.0, MISSED: -1.0}
_COLUMNS_SHOWN_AS_TAGS = ("status", VERDICT, VERDICT_REASON, "error", "warnings", "node")

# This tag is set last, to the stamp of the trial's row. A run that has it lacks at most its files.
_MIRRORED_TAG = "hsray.mirrored"
_FILES_TAG = "hsray.files"
_LAYOUT_TAG = "layout"
_DESCRIPTION_TAG = "mlflow.note.content"
_LAYOUT_FILE = "design.gds"
_PICTURE_FILE = "design.png"

_MAX_DESCRIPTION_LETTERS = 5000
# Of a request's 1,000 entries, up to 100 are params.
_BATCH_POINTS = 900


@dataclass(slots=True)
class RunState:
    """What MLflow is known to hold of one trial's run."""

    run_id: str
    artifact_uri: str
    start_ms: int
    is_running: bool
    #: The label of its cell, as MLflow shows it.
    label: str
    seed: str
    #: The `stamp_of` the trial's row, once the run shows all of it.
    stamp: str | None = None
    #: The number of steps in its curves. None until this process has opened the run.
    step_count: int | None = None
    had_error: bool = False
    lacks_files: bool = False
    has_layout: bool = False


@dataclass
class _Batch:
    """What waits to be sent to one run. Each call to MLflow costs as much as a step of a trial."""

    state: RunState
    params: dict[str, str] = field(default_factory=dict)
    points: list[Point] = field(default_factory=list)


class SweepRuns:
    """The writer of a sweep's runs, one for each trial.

    After any error, make a new one: it learns from MLflow what has really arrived.

    Args:
        tracking: The MLflow to write to.
        manifest: The sweep's manifest.

    Attributes:
        experiment_id: The experiment that holds the runs.
        states: What is known of each run, by its trial's id.
    """

    def __init__(self, tracking: Tracking, manifest: Mapping[str, Any]) -> None:
        self._tracking = tracking
        self._client = tracking.client()
        self._sweep_id = manifest["sweep_id"]
        self._chart_names = _chart_names(manifest)
        self._unsent: dict[str, _Batch] = {}
        self._description = ""
        self.experiment_id = find_or_create_experiment(tracking, manifest["experiment"])
        self.states: dict[str, RunState] = {}
        for run in runs_of_sweep(self._client, self.experiment_id, self._sweep_id):
            self._register(run.data.tags["trial_id"], self._state_of(run))

    def _state_of(self, run: "Run") -> RunState:
        tags = run.data.tags
        state = RunState(
            run_id=run.info.run_id,
            artifact_uri=run.info.artifact_uri,
            start_ms=run.info.start_time,
            is_running=run.info.status == "RUNNING",
            label=tags.get("cell", ""),
            seed=run.data.params.get("seed", ""),
            stamp=tags.get(_MIRRORED_TAG),
            had_error="error" in tags,
            lacks_files=tags.get(_FILES_TAG) == "missing",
            has_layout=_LAYOUT_TAG in tags,
        )
        if self._tracking.database and run.info.status == _MLFLOW_STATUSES["finished"]:
            # Its files lie in the results folder, where they may have been deleted.
            folder = self._tracking.folder / contents.MIRROR_ARTIFACTS / state.run_id / "artifacts"
            if not (folder / _PICTURE_FILE).exists():
                state.lacks_files = True
            if not (folder / _LAYOUT_FILE).exists():
                state.has_layout = False
        return state

    def _register(self, trial_id: str, state: RunState) -> None:
        """Note a trial's run. Of two, the older stays, unless only the newer is complete.

        There are two if a request that timed out did make a run, after which we made another.
        """
        older = self.states.get(trial_id)
        if older is None:
            self.states[trial_id] = state
        elif older.stamp is None and state.stamp is not None:
            self._client.delete_run(older.run_id)
            self.states[trial_id] = state
        else:
            self._client.delete_run(state.run_id)

    def open(self, trial: Mapping[str, Any], cell: Mapping[str, Any], start_ms: int) -> RunState:
        """Find or create a trial's run, and queue the params that it lacks.

        Args:
            trial: Its `trial_id`, its `seed` and any `parent_id`.
            cell: Its cell, as the manifest lists it.
            start_ms: When it began, since the epoch. Only a new run takes this.

        Returns:
            The run, ready for more steps.
        """
        state = self.states.get(trial["trial_id"])
        if state and state.step_count is not None:
            return state
        params = dict(flat_params(cell["settings"] | {"seed": trial["seed"]}))
        if state:
            step_count = len(self._client.get_metric_history(state.run_id, "loss"))
            params = self._without_stored_params(state, params)
        else:
            step_count = 0
            state = self._create_run(trial, cell, start_ms)
        self._unsent[state.run_id] = _Batch(state, params)
        state.step_count = step_count
        state.seed = str(trial["seed"])
        return state

    def _create_run(
        self, trial: Mapping[str, Any], cell: Mapping[str, Any], start_ms: int
    ) -> RunState:
        label = label_tag(cell["label"])
        seed = str(trial["seed"])
        tags = {
            "trial_id": trial["trial_id"],
            "sweep_id": self._sweep_id,
            "cell": label,
            OUTCOME_TAG: "running",
        }
        if "stage" in cell:
            tags["stage"] = _stage_tag(cell)
            if trial.get("parent_id") is not None:
                tags["parent_id"] = trial["parent_id"]
        name = run_name(cell, seed, self._sweep_id)
        info = self._client.create_run(self.experiment_id, start_ms, tags, name).info
        state = RunState(
            info.run_id, info.artifact_uri, start_ms, is_running=True, label=label, seed=seed
        )
        self.states[trial["trial_id"]] = state

        if parent := self.states.get(tags.get("parent_id", "")):
            self._add_link(parent, "It goes on in", target=state, target_stage=cell["stage"])
            self._add_link(state, "It goes on from", target=parent, target_stage=cell["stage"] - 1)
        return state

    def _without_stored_params(self, state: RunState, params: dict[str, str]) -> dict[str, str]:
        """Return the params that a run lacks, and tag those that have changed as `now.NAME`.

        MLflow refuses to change a param, which a start design that was moved would do.
        """
        stored = self._client.get_run(state.run_id).data.params
        for key, value in params.items():
            if key in stored and stored[key] != value:
                self._client.set_tag(state.run_id, mlflow_key(f"now.{key}"), value)
        return {key: value for key, value in params.items() if key not in stored}

    def _add_link(self, state: RunState, words: str, target: RunState, target_stage: int) -> None:
        """Add a link to another run at the end of a run's description.

        MLflow's own nesting of runs would hide the last stage in the table.
        """
        description = self._client.get_run(state.run_id).data.tags.get(_DESCRIPTION_TAG, "")
        page = f"#/experiments/{self.experiment_id}/runs/{target.run_id}"
        line = f"{words} [a trial of stage {target_stage}]({page})."
        description = f"{description}\n\n{line}".strip()
        self._client.set_tag(state.run_id, _DESCRIPTION_TAG, description[-MAX_VALUE_LETTERS:])

    def relabel(self, state: RunState, cell: Mapping[str, Any]) -> None:
        """Rename a run after its cell, whose label changes as the grid grows or a stage changes."""
        label = label_tag(cell["label"])
        self._client.update_run(state.run_id, name=run_name(cell, state.seed, self._sweep_id))
        self._client.set_tag(state.run_id, "cell", label)
        if "stage" in cell:
            self._client.set_tag(state.run_id, "stage", _stage_tag(cell))
        state.label = label

    def describe(self, sentence: str) -> None:
        """Put a line on this sweep at the head of the experiment's description, or renew it."""
        if sentence == self._description:
            return
        mark = f"{sweep_mark(self._sweep_id)} "
        stored = self._client.get_experiment(self.experiment_id).tags.get(_DESCRIPTION_TAG, "")
        other_lines = [line for line in stored.split("\n\n") if line and not line.startswith(mark)]
        description = "\n\n".join([mark + sentence, *other_lines])[:_MAX_DESCRIPTION_LETTERS]
        self._client.set_experiment_tag(self.experiment_id, _DESCRIPTION_TAG, description)
        self._description = sentence

    def add_steps(self, state: RunState, steps: list[int], curves: Mapping[str, list[Any]]) -> None:
        """Extend a run's curves.

        Steps go in order and whole, so that the length of one curve tells how far all are.

        Args:
            state: An open run.
            steps: Consecutive step numbers, from `state.step_count` on.
            curves: For each metric, its value or None at each of those steps.
        """
        named_curves = [(mlflow_key(name), curve) for name, curve in curves.items()]
        for metric, chart_name in self._chart_names.items():
            if metric in curves:
                named_curves.append((chart_name, curves[metric]))
        points_by_step = []
        for index, step in enumerate(steps):
            points_by_step.append(
                [
                    (key, curve[index], step)
                    for key, curve in named_curves
                    if curve[index] is not None
                ]
            )

        if not self._insert_directly(state, points_by_step):
            steps_per_request = max(1, _BATCH_POINTS // len(named_curves))
            for first in range(0, len(steps), steps_per_request):
                for points in points_by_step[first : first + steps_per_request]:
                    self._batch(state).points += points
                self._send(state)
        state.step_count = steps[-1] + 1

    def _insert_directly(self, state: RunState, points_by_step: list[list[Point]]) -> bool:
        """Write steps straight into the embedded database, and say whether that was possible.

        The last step is queued for MLflow's own call, which updates the latest values that its
        tables show.
        """
        if not self._tracking.database:
            return False
        batch = self._batch(state)
        earlier_points = itertools.chain(batch.points, *points_by_step[:-1])
        if not insert_points(self._tracking.database, state.run_id, state.start_ms, earlier_points):
            return False
        batch.points = points_by_step[-1]
        return True

    def latest_metrics(self, state: RunState) -> dict[str, float]:
        """Return the last value of each of a run's metrics."""
        self.flush()
        return self._client.get_run(state.run_id).data.metrics

    def set_running(self, state: RunState, is_running: bool) -> None:
        """Show the run of a trial that has not ended as running, or else as interrupted."""
        if is_running == state.is_running:
            return
        if is_running:
            self._client.set_tag(state.run_id, "status", "running")
            self._client.set_tag(state.run_id, OUTCOME_TAG, "running")
            self._client.update_run(state.run_id, status="RUNNING")
        else:
            self._client.set_tag(state.run_id, "status", "stopped")
            self._client.set_tag(state.run_id, OUTCOME_TAG, "interrupted")
            self._client.update_run(state.run_id, status="KILLED")
        state.is_running = is_running

    def attach(self, state: RunState, files: Mapping[str, bytes]) -> None:
        """Add artifacts to a run. `files` holds each one's content by its name."""
        with tempfile.TemporaryDirectory(prefix="hsray-") as folder:
            for name, data in files.items():
                Path(folder, name).write_bytes(data)
            if self._tracking.database:
                copy_artifacts(folder, state.artifact_uri)
            else:
                self._client.log_artifacts(state.run_id, folder)
        if state.lacks_files:
            self._client.set_tag(state.run_id, _FILES_TAG, "attached")
            state.lacks_files = False

    def attach_layout(self, state: RunState, gds: bytes) -> None:
        """Add a trial's layout to its run, and tag the run as having one."""
        self.attach(state, {_LAYOUT_FILE: gds})
        self._client.set_tag(state.run_id, _LAYOUT_TAG, _LAYOUT_FILE)
        state.has_layout = True

    def close(
        self, state: RunState, row: Mapping[str, Any], metrics: Mapping[str, float], has_files: bool
    ) -> None:
        """Complete the run of a trial that has ended.

        Args:
            state: An open run that has all its steps.
            row: The trial's row, with `ended_at` in milliseconds since the epoch.
            metrics: Its final scores, which are logged at its last step.
            has_files: False if its pictures are still to be attached.
        """
        state.lacks_files = not has_files
        if state.had_error and not row["error"]:
            self._client.delete_tag(state.run_id, "error")
        state.had_error = bool(row["error"])
        self._client.set_terminated(state.run_id, _MLFLOW_STATUSES[row["status"]], row["ended_at"])

        tags = {name: row[name] for name in _COLUMNS_SHOWN_AS_TAGS if row[name]}
        tags[REVISION] = str(row[REVISION])
        tags[OUTCOME_TAG] = fate_of(row)
        if not has_files:
            tags[_FILES_TAG] = "missing"
        tags[_MIRRORED_TAG] = stamp_of(row)
        last_step = max(0, row["last_step"])
        scores = [(mlflow_key(name), value, last_step) for name, value in metrics.items()]
        self._batch(state).points += scores
        self._send(state, tags, verdict=row[VERDICT])
        state.is_running = False
        state.stamp = stamp_of(row)

    def delete_failed_except(self, trial_ids: set[str]) -> None:
        """Delete the run of each failed trial that is not among `trial_ids`."""
        for trial_id in self.states.keys() - trial_ids:
            if self.states[trial_id].had_error:
                self._client.delete_run(self.states.pop(trial_id).run_id)

    def flush(self) -> None:
        """Send all params and points that are queued."""
        for batch in list(self._unsent.values()):
            self._send(batch.state)

    def _batch(self, state: RunState) -> _Batch:
        return self._unsent.setdefault(state.run_id, _Batch(state))

    def _send(
        self, state: RunState, tags: Mapping[str, str] | None = None, verdict: str | None = None
    ) -> None:
        """Send a run's queued params and points in one request, with any tags and verdict."""
        from mlflow.entities import Metric, Param, RunTag

        batch = self._unsent.pop(state.run_id)
        # MLflow drops a point that is sent again only if its time is the same.
        metrics = [
            Metric(key, value, timestamp=state.start_ms + step, step=step)
            for key, value, step in batch.points
        ]
        if verdict:
            # A trial's verdict can change, and MLflow shows the value with the latest time.
            now_ms = int(1000 * time.time())
            metrics.append(Metric(VERDICT, _VERDICT_METRICS[verdict], timestamp=now_ms, step=0))
        params = [Param(key, value) for key, value in batch.params.items()]
        run_tags = [RunTag(key, text[:MAX_VALUE_LETTERS]) for key, text in (tags or {}).items()]
        self._client.log_batch(state.run_id, metrics, params, run_tags, synchronous=True)


def stamp_of(row: Mapping[str, Any]) -> str:
    """Return a text that changes whenever the run of this trial's row must show something else."""
    return f"{row['ended_at']} {row[VERDICT]}"


def _stage_tag(cell: Mapping[str, Any]) -> str:
    """Return a cell's stage, marked if the job has changed it, so that a filter leaves it out."""
    if contents.is_in_job(cell):
        return str(cell["stage"])
    return f"{cell['stage']} (replaced)"


def _chart_names(manifest: Mapping[str, Any]) -> dict[str, str]:
    """Return a second name for the loss and for each ranking metric, like "curves/1 loss".

    MLflow shows a run's charts in the order of their names, and those with a slash first.
    """
    stages: Sequence[Mapping[str, Any]] = manifest.get("stages", [manifest])
    ranking_metrics = [Ranking(**stage["ranking"]).plain for stage in stages]
    metrics = dict.fromkeys(["loss", *ranking_metrics])
    return {name: f"curves/{n} {mlflow_key(name)}" for n, name in enumerate(metrics, start=1)}
