"""The MLflow runs of one sweep. Every write can be cut short and repeated, and doubles nothing."""

import itertools
import json
import re
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsray.problems.columns import MET, MISSED, UNDECIDED, VERDICT, VERDICT_REASON
from hsray.problems.ranking import Ranking
from hsray.results import contents
from hsray.results.mirror.embedded import MADE_BY_HSRAY_TAG, insert_points
from hsray.results.mirror.showcase import OUTCOME, REVISION
from hsray.results.mirror.tracking import Tracking
from hsray.results.state import fate_of
from hsray.support.revision import ALGORITHM_REVISION

if TYPE_CHECKING:
    from mlflow import MlflowClient

_STATUSES = {"finished": "FINISHED", "failed": "FAILED", "pruned": "KILLED", "stopped": "KILLED"}
# Set last, to the stamp of the trial's row: a run that has it lacks at most its files.
_MIRRORED_TAG = "hsray.mirrored"
_FILES_TAG, _NOTE_TAG, _NOTE_LETTERS = "hsray.formats", "mlflow.note.content", 5000
_STAGE = re.compile(r"^stage (\d+),?")
_LAYOUT_TAG, _LAYOUT_FILE = "layout", "design.gds"
#: A metric must be a number, so that is how a verdict can be charted and sorted.
_VERDICT_METRICS = {MET: 1.0, UNDECIDED: 0.0, MISSED: -1.0}
_PICTURE_FILE = "design.png"
# Of a request's 1,000 entries, up to 100 are params.
_BATCH_POINTS, _VALUE_LETTERS, _LABEL_LETTERS, _TITLE_LETTERS = 900, 6000, 250, 14


@dataclass(slots=True)
class RunState:
    """What MLflow is known to hold of one trial's run."""

    run_id: str
    artifact_uri: str
    start_ms: int
    is_running: bool
    #: The `stamp_of` the trial's row, once the run shows all of it.
    stamp: str | None = None
    #: The number of steps in its curves. None until this process has opened the run.
    steps: int | None = None
    had_error: bool = False
    #: The label of its cell, as MLflow shows it.
    label: str = ""
    seed: str = ""
    lacks_files: bool = False
    #: Whether it shows a finished trial of an earlier solver.
    is_outdated: bool = False
    has_layout: bool = False


@dataclass
class _Batch:
    """What waits to be sent. Each call to MLflow costs as much as a step of a run."""

    state: RunState
    params: list[Any] = field(default_factory=list)
    points: list[tuple[str, float, int]] = field(default_factory=list)


class SweepRuns:
    """After any error, make a new one: it learns from MLflow what has really arrived."""

    def __init__(self, tracking: Tracking, manifest: Mapping[str, Any]) -> None:
        self._tracking = tracking
        self._client = tracking.client()
        self._sweep_id = manifest["sweep_id"]
        self.experiment_id = experiment_id(tracking, manifest["experiment"])
        self.states: dict[str, RunState] = {}
        self._unsent: dict[str, _Batch] = {}
        self._description = ""
        rankings = [each["ranking"] for each in manifest.get("stages", [manifest])]
        charted = dict.fromkeys(["loss", *(Ranking(**each).plain for each in rankings)])
        #: MLflow shows a run's charts by their names, and those with a slash first.
        self._charts = {name: f"curves/{n} {_name(name)}" for n, name in enumerate(charted, 1)}
        for run in runs_of_sweep(self._client, self.experiment_id, self._sweep_id):
            tags, info = run.data.tags, run.info
            state = RunState(
                info.run_id,
                info.artifact_uri,
                info.start_time,
                info.status == "RUNNING",
                tags.get(_MIRRORED_TAG),
            )
            state.had_error, state.lacks_files = "error" in tags, tags.get(_FILES_TAG) == "missing"
            state.label, state.seed = tags.get("cell", ""), run.data.params.get("seed", "")
            is_finished = info.status == _STATUSES["finished"]
            state.is_outdated = is_finished and tags.get(REVISION) != str(ALGORITHM_REVISION)
            state.has_layout = _LAYOUT_TAG in tags
            if tracking.database and is_finished:
                self._notice_lost_files(state)
            # A request that timed out may yet have made a run, after which we made another.
            if rival := self.states.get(tags["trial_id"]):
                state, spare = sorted([rival, state], key=lambda s: s.stamp is None)
                self._client.delete_run(spare.run_id)
            self.states[tags["trial_id"]] = state

    def _notice_lost_files(self, state: RunState) -> None:
        folder = self._tracking.folder / contents.MIRROR_ARTIFACTS / state.run_id / "artifacts"
        state.lacks_files |= not (folder / _PICTURE_FILE).exists()
        state.has_layout &= (folder / _LAYOUT_FILE).exists()

    def open(self, trial: Mapping[str, Any], cell: Mapping[str, Any], start_ms: int) -> RunState:
        """The trial's run, with its params, and ready for more steps."""
        from mlflow.entities import Param

        state, seed = self.states.get(trial["trial_id"]), str(trial["seed"])
        is_current = trial.get(REVISION, ALGORITHM_REVISION) == ALGORITHM_REVISION
        if state and state.is_outdated and is_current:
            # The trial was computed again, to other numbers, and MLflow forgets no metric.
            self._client.delete_run(self.states.pop(trial["trial_id"]).run_id)
            state = None
        if state and state.steps is not None:
            return state
        params = dict(_params(cell["settings"] | {"seed": trial["seed"]}))
        if state:
            steps = len(self._client.get_metric_history(state.run_id, "loss"))
            # MLflow refuses to change a param, which a moved file or a later release may do.
            for key, value in self._client.get_run(state.run_id).data.params.items():
                if (now := params.pop(key, value)) != value:
                    self._client.set_tag(state.run_id, _name(f"now.{key}"), now)
        else:
            label = cell["label"][:_LABEL_LETTERS]
            tags = {"trial_id": trial["trial_id"], "sweep_id": self._sweep_id, "cell": label}
            tags[OUTCOME] = "running"
            lineage = {"stage": cell.get("stage"), "parent_id": trial.get("parent_id")}
            if "stage" in cell:
                tags |= {key: str(value) for key, value in lineage.items() if value is not None}
            run = self._client.create_run(
                self.experiment_id, start_ms, tags, self._title(label, seed)
            )
            state, steps = RunState(run.info.run_id, run.info.artifact_uri, start_ms, True), 0
            self.states[trial["trial_id"]], state.label = state, label
            if parent := self.states.get(tags.get("parent_id", "")):
                self._link(parent, "It goes on in", state, cell["stage"])
                self._link(state, "It goes on from", parent, cell["stage"] - 1)
        self._unsent[state.run_id] = _Batch(state, [Param(*item) for item in params.items()])
        state.steps, state.seed = steps, seed
        return state

    def relabel(self, state: RunState, label: str) -> None:
        """A grid that grows gives its old cells new labels."""
        if (label := label[:_LABEL_LETTERS]) != state.label:
            self._client.update_run(state.run_id, name=self._title(label, state.seed))
            self._client.set_tag(state.run_id, "cell", label)
            if stage := _STAGE.match(label):
                is_replaced = contents.REPLACED in label
                self._client.set_tag(
                    state.run_id, "stage", stage[1] + (" (replaced)" if is_replaced else "")
                )
            state.label = label

    def _title(self, label: str, seed: str) -> str:
        # The table shows about 22 letters, and the settings beside them. Sweeps of the same name
        # share an experiment.
        stage = _STAGE.match(label)
        short = re.sub(r"\bprojection=|\bproblem\.(name=)?|\boptimizer\.(name=)?", "", label)
        short = _STAGE.sub("", short).strip()
        if len(short) > _TITLE_LETTERS:
            values = re.sub(r"[\w.]+=", "", short)
            short = values if len(values) <= _TITLE_LETTERS else f"{values:.{_TITLE_LETTERS - 1}}…"
        parts = [f"stage {stage[1]}", f"seed {seed}", short] if stage else [short, f"seed {seed}"]
        return f"{', '.join(filter(None, parts))} [{self._sweep_id[:4]}]"

    def _link(self, state: RunState, words: str, other: RunState, stage: int) -> None:
        """In the run's description. MLflow's own nesting would hide the last stage in the table."""
        note = self._client.get_run(state.run_id).data.tags.get(_NOTE_TAG, "")
        page = f"#/experiments/{self.experiment_id}/runs/{other.run_id}"
        line = f"{words} [a trial of stage {stage}]({page})."
        self._client.set_tag(state.run_id, _NOTE_TAG, f"{note}\n\n{line}".strip()[-_VALUE_LETTERS:])

    def describe(self, sentence: str) -> None:
        """Keep a line on this sweep at the head of the experiment's description."""
        if sentence == self._description:
            return
        mark = f"[{self._sweep_id[:4]}] "
        note = self._client.get_experiment(self.experiment_id).tags.get(_NOTE_TAG, "")
        others = [part for part in note.split("\n\n") if part and not part.startswith(mark)]
        note = "\n\n".join([mark + sentence, *others])
        self._client.set_experiment_tag(self.experiment_id, _NOTE_TAG, note[:_NOTE_LETTERS])
        self._description = sentence

    def add_steps(self, state: RunState, steps: list[int], curves: Mapping[str, list[Any]]) -> None:
        """Steps go in order and whole, so that the length of one curve tells how far all are."""
        charted = {self._charts[name]: curves[name] for name in self._charts if name in curves}
        names = [*map(_name, curves), *charted]
        rows = [
            [
                (name, value, step)
                for name, value in zip(names, values, strict=True)
                if value is not None
            ]
            for step, *values in zip(steps, *curves.values(), *charted.values(), strict=True)
        ]
        batch = self._batch(state)
        # MLflow's own call takes 2.7 ms a step, which is over 5 % of a fast sweep's CPU.
        # So only the last step goes through it, to update the latest values that its tables show.
        earlier_points = itertools.chain(batch.points, *rows[:-1])
        database = self._tracking.database
        if database and insert_points(database, state.run_id, state.start_ms, earlier_points):
            batch.points = rows[-1]
        else:
            stride = max(1, _BATCH_POINTS // len(names))
            for first in range(0, len(rows), stride):
                self._batch(state).points += itertools.chain(*rows[first : first + stride])
                self._send(state)
        state.steps = steps[-1] + 1

    def latest_metrics(self, state: RunState) -> dict[str, float]:
        self.flush()
        return self._client.get_run(state.run_id).data.metrics

    def set_running(self, state: RunState, is_running: bool) -> None:
        if is_running != state.is_running:
            self._client.set_tag(state.run_id, "status", "running" if is_running else "stopped")
            self._client.set_tag(state.run_id, OUTCOME, "running" if is_running else "interrupted")
            self._client.update_run(state.run_id, "RUNNING" if is_running else _STATUSES["stopped"])
            state.is_running = is_running

    def attach(self, state: RunState, files: Mapping[str, bytes]) -> None:
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        with tempfile.TemporaryDirectory(prefix="hsray-") as folder:
            for name, data in files.items():
                Path(folder, name).write_bytes(data)
            if self._tracking.database:
                # The client would first read the whole run back, to learn this URI.
                get_artifact_repository(state.artifact_uri).log_artifacts(folder)
            else:
                self._client.log_artifacts(state.run_id, folder)
        if state.lacks_files:
            self._client.set_tag(state.run_id, _FILES_TAG, "attached")
            state.lacks_files = False

    def attach_layout(self, state: RunState, gds: bytes) -> None:
        self.attach(state, {_LAYOUT_FILE: gds})
        self._client.set_tag(state.run_id, _LAYOUT_TAG, _LAYOUT_FILE)
        state.has_layout = True

    def close(
        self, state: RunState, row: Mapping[str, Any], metrics: Mapping[str, float], has_files: bool
    ) -> None:
        from mlflow.entities import RunTag

        step, state.lacks_files = max(0, row["last_step"]), not has_files
        if state.had_error and not row["error"]:
            self._client.delete_tag(state.run_id, "error")
        state.had_error = bool(row["error"])
        self._client.set_terminated(state.run_id, _STATUSES[row["status"]], row["ended_at"])
        texts = ("status", VERDICT, VERDICT_REASON, "error", "warnings", "node")
        notes = {key: row[key] for key in texts if row[key]}
        notes[REVISION] = str(row["algorithm_revision"])
        notes[OUTCOME] = fate_of(row)
        notes |= {} if has_files else {_FILES_TAG: "missing"}
        notes[_MIRRORED_TAG] = stamp_of(row)
        tags = [RunTag(key, text[:_VALUE_LETTERS]) for key, text in notes.items()]
        self._batch(state).points += [(_name(k), value, step) for k, value in metrics.items()]
        self._send(state, tags, row[VERDICT])
        state.is_running = False
        state.stamp = stamp_of(row)

    def delete_failed_except(self, trial_ids: set[str]) -> None:
        for trial_id in self.states.keys() - trial_ids:
            if self.states[trial_id].had_error:
                self._client.delete_run(self.states.pop(trial_id).run_id)

    def flush(self) -> None:
        for batch in list(self._unsent.values()):
            self._send(batch.state)

    def _batch(self, state: RunState) -> _Batch:
        return self._unsent.setdefault(state.run_id, _Batch(state))

    def _send(self, state: RunState, tags: Any = (), verdict: str | None = None) -> None:
        from mlflow.entities import Metric

        batch = self._unsent.pop(state.run_id)
        # MLflow drops a point that is sent again only if its time is the same.
        points = [Metric(name, value, state.start_ms + at, at) for name, value, at in batch.points]
        if verdict:
            # An upgrade can change it, and MLflow shows the latest.
            points.append(Metric(VERDICT, _VERDICT_METRICS[verdict], int(1000 * time.time()), 0))
        self._client.log_batch(state.run_id, points, batch.params, tags, synchronous=True)


def stamp_of(row: Mapping[str, Any]) -> str:
    """Give a text that changes whenever a trial's run must show something else."""
    return f"{row['ended_at']} {row[VERDICT]}"


def runs_of_sweep(client: "MlflowClient", experiment: str, sweep_id: str) -> Iterator[Any]:
    """Oldest first."""
    ours, token = f"tags.sweep_id = '{re.sub(r'[^0-9a-z]', '', sweep_id)}'", None
    while True:
        page = client.search_runs([experiment], ours, order_by=["start_time"], page_token=token)
        yield from page
        if not (token := page.token):
            return


def experiment_id(tracking: Tracking, name: str) -> str:
    """Give hsray's experiment of this name, made if need be.

    If someone else's has the name, or a deleted one, hsray's is called "NAME (2)".
    """
    from mlflow.exceptions import MlflowException

    client = tracking.client()
    for number in itertools.count(1):
        free_name = name if number == 1 else f"{name} ({number})"
        if (experiment := client.get_experiment_by_name(free_name)) is None:
            # The tag makes the UI open on the table of runs.
            tags = {"mlflow.experimentKind": "custom_model_development", MADE_BY_HSRAY_TAG: "true"}
            try:
                return client.create_experiment(free_name, tracking.artifacts, tags)
            except MlflowException:
                if (experiment := client.get_experiment_by_name(free_name)) is None:
                    raise
        if experiment.lifecycle_stage != "active":
            continue
        own_runs = runs_of_sweep(client, experiment.experiment_id, tracking.sweep_id)
        if MADE_BY_HSRAY_TAG in experiment.tags or any(own_runs):
            return experiment.experiment_id
    raise AssertionError("the names never run out")


def _params(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _params(value, f"{prefix}{key}.")
        elif value is not None:
            text = value if isinstance(value, str) else json.dumps(value)
            yield _name(prefix + key), text[:_VALUE_LETTERS]


def _name(name: str) -> str:
    return re.sub(r"[^\w.\- ]", "_", name)[:250]
