"""Bringing MLflow up to date with a results folder, which is all that it reads."""

import io
import math
import re
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from tenacity import Retrying, retry_if_exception

from hsray.errors import InputError
from hsray.problems.columns import VERDICT
from hsray.results import contents
from hsray.results.arrays import DesignFile
from hsray.results.lock import Busy
from hsray.results.mirror.mlflow_runs import RunState, SweepRuns, stamp_of
from hsray.results.mirror.run_texts import label_tag
from hsray.results.mirror.showcase import SCORE_METRIC, best_layouts, gds_of, trial_score
from hsray.results.mirror.thumbnails import trial_pictures
from hsray.results.mirror.tracking import Tracking, cause_of
from hsray.results.parted_tables import PartedTable
from hsray.results.reading_results import load, open_sweep
from hsray.results.state import SweepState
from hsray.results.storage import FileStamp, Storage

# A busy server gets pauses of 0.5, 1, 2, 4 and 8 s, counted from the last run that it completed.
_FIRST_PAUSE_S = 0.5
_MOST_PAUSES = 5
_BUSY_SERVER = re.compile(r"\b(429|50[234])\b|REQUEST_LIMIT_EXCEEDED|TEMPORARILY_UNAVAILABLE")

#: A row of the trials table, or an open trial of the progress file.
TrialEntry = Mapping[str, Any]


class MirrorError(RuntimeError):
    """MLflow could not be brought up to date."""


def sync(location: str) -> str:
    """Mirror all that MLflow lacks of a sweep.

    Args:
        location: The results folder's path or URI.

    Returns:
        A sentence that says what was done.

    Raises:
        InputError: The folder holds no sweep, or is damaged.
        MirrorError: MLflow failed.
    """
    storage, manifest = open_sweep(location)
    tracking = Tracking(storage, manifest["sweep_id"])
    try:
        with tracking.lock():
            count = Mirror(storage, tracking).update()
    except Busy:
        return "The running sweep, or another sync, is already keeping MLflow up to date."
    except InputError:
        raise
    except Exception as error:
        raise MirrorError(f"MLflow at {tracking} failed: {cause_of(error)}") from error
    return f"MLflow at {tracking} is up to date; {count:,} trial(s) were added."


class Mirror:
    """A sweep's mirror, which can be updated again and again by the holder of its lock.

    Args:
        storage: The results folder.
        tracking: The MLflow to write to.
    """

    def __init__(self, storage: Storage, tracking: Tracking) -> None:
        self._storage = storage
        self._tracking = tracking
        self._copier: _Copier | None = None
        self._completed_runs = 0
        self._failures_in_a_row = 0

    def update(self, on_progress: Callable[[], None] = lambda: None) -> int:
        """Copy to MLflow what has changed since the last update. A busy server is asked again.

        Args:
            on_progress: Called each time that a trial has been dealt with.

        Returns:
            The number of trials whose runs were completed.
        """
        self._completed_runs = 0
        self._failures_in_a_row = 0
        retrying = Retrying(
            retry=retry_if_exception(_server_is_busy),
            wait=lambda _: _FIRST_PAUSE_S * 2 ** (self._failures_in_a_row - 1),
            stop=lambda _: self._failures_in_a_row > _MOST_PAUSES,
            reraise=True,
        )
        retrying(self._update_once, on_progress)
        return self._completed_runs

    def _update_once(self, on_progress: Callable[[], None]) -> None:
        try:
            if self._copier is None:
                self._copier = _Copier(self._storage, self._tracking, self._count_completed_run)
            self._copier.copy_changes(on_progress)
        except Exception:
            # Only MLflow knows what arrived, so the next copier asks it anew.
            self._copier = None
            self._failures_in_a_row += 1
            raise

    def _count_completed_run(self) -> None:
        self._completed_runs += 1
        self._failures_in_a_row = 0


def _server_is_busy(error: BaseException) -> bool:
    """Say whether an error is a server's request to be asked again later."""
    return isinstance(error, Exception) and bool(_BUSY_SERVER.search(f"{error} {cause_of(error)}"))


class _Copier:
    """Copies a sweep's tables to MLflow, and remembers which of their parts it has copied.

    What it remembers holds only until a call fails.
    """

    def __init__(
        self, storage: Storage, tracking: Tracking, on_completed_run: Callable[[], None]
    ) -> None:
        self._storage = storage
        self._on_completed_run = on_completed_run
        self._trials_table = PartedTable(storage, contents.TRIALS)
        self._steps_table = PartedTable(storage, contents.STEPS)
        self._manifest = contents.read_manifest(storage) or {}
        self._runs = SweepRuns(tracking, self._manifest)
        self._cells: dict[str, Any] = {}
        self._copied_trial_parts: dict[str, FileStamp] = {}
        self._copied_step_parts: dict[str, FileStamp] = {}
        self._recorded_ids: set[str] = set()
        self._pictures_error: MirrorError | None = None

    def copy_changes(self, on_progress: Callable[[], None]) -> None:
        """Bring every run up to date."""
        # The state is read first, then the trials, and then the steps. So every trial that is
        # seen to have ended has all its steps in what is read.
        sweep = SweepState.read(self._storage)
        open_trials = {trial["trial_id"]: trial for trial in sweep.open_trials}
        is_live = sweep.word == "running"
        # These come first, as the mirror of a driver that has died ends at its next `on_progress`.
        self._runs.describe(str(sweep))
        if not is_live:
            self._show_as_running(())

        unclosed_rows = self._read_changed_trials()
        self._copy_changed_steps(open_trials | unclosed_rows, unclosed_rows, on_progress)
        for row in unclosed_rows.values():
            self._close(row, last_step=None)
            on_progress()
        self._runs.flush()

        if is_live:
            self._show_as_running(open_trials)
        else:
            self._show_as_running(())
        if sweep.word == "done":
            # The record forgets the failed trials of code that has since been mended.
            self._runs.delete_failed_except(self._recorded_ids)
        if self._pictures_error:
            raise self._pictures_error
        if not is_live:
            self._attach_layouts()

    def _show_as_running(self, trial_ids: Collection[str]) -> None:
        """Show these trials as running, and all others that have not ended as interrupted."""
        for trial_id, state in self._runs.states.items():
            if state.stamp is None:
                self._runs.set_running(state, is_running=trial_id in trial_ids)

    def _read_changed_trials(self) -> dict[str, TrialEntry]:
        """Return the rows that no run shows yet, by trial id, and refresh the runs of the rest."""
        new_rows: dict[str, TrialEntry] = {}
        for part_name, stamp in self._trials_table.parts().items():
            if self._copied_trial_parts.get(part_name) == stamp:
                continue
            self._copied_trial_parts[part_name] = stamp
            part = _with_end_in_ms(self._trials_table.read_part(part_name))
            self._recorded_ids.update(part["trial_id"].to_pylist())
            # Most rows are mirrored already, so only a few of their columns are unpacked.
            brief_rows = part.select(["trial_id", "cell", "cell_id", "ended_at", VERDICT])
            is_new = [not self._refresh_run(row) for row in brief_rows.to_pylist()]
            for row in part.filter(pa.array(is_new, pa.bool_())).to_pylist():
                new_rows[row["trial_id"]] = row
        return new_rows

    def _refresh_run(self, row: TrialEntry) -> bool:
        """Renew the label and lost pictures of a trial's run. Say whether it shows this row."""
        state = self._runs.states.get(row["trial_id"])
        if state is None:
            return False
        if label_tag(row["cell"]) != state.label:
            self._runs.relabel(state, self._cell_of(row))
        shows_row = state.stamp == stamp_of(row)
        if shows_row and state.lacks_files:
            self._attach_pictures(row["trial_id"], state)
        return shows_row

    def _copy_changed_steps(
        self,
        trials: Mapping[str, TrialEntry],
        unclosed_rows: dict[str, TrialEntry],
        on_progress: Callable[[], None],
    ) -> None:
        """Copy new steps, and close the run of each ended trial as soon as it has them all.

        Args:
            trials: The trials that may have new steps, by their ids.
            unclosed_rows: The rows of those that have ended. Each that is closed is removed.
            on_progress: Called after each trial of each part.
        """
        for part_name, stamp in self._steps_table.parts().items():
            if self._copied_step_parts.get(part_name) == stamp:
                continue
            part = self._steps_table.read_part(part_name)
            is_copied_whole = True
            for trial_id in part["trial_id"].unique().to_pylist():
                if trial_id in trials:
                    steps = part.filter(pc.equal(part["trial_id"], trial_id))
                    if not self._copy_steps(trials[trial_id], steps, unclosed_rows):
                        is_copied_whole = False
                    on_progress()
                elif not self._is_closed(trial_id):
                    # It began after the state was read, so the next update reads this part again.
                    is_copied_whole = False
                    on_progress()
            if is_copied_whole:
                self._copied_step_parts[part_name] = stamp

    def _is_closed(self, trial_id: str) -> bool:
        state = self._runs.states.get(trial_id)
        return state is not None and state.stamp is not None

    def _copy_steps(
        self, trial: TrialEntry, steps: pa.Table, unclosed_rows: dict[str, TrialEntry]
    ) -> bool:
        """Add those of a trial's steps that its run lacks, and close it after its last.

        Returns:
            False if they must wait for earlier steps that are still to come.
        """
        state = self._open(trial)
        is_new = pc.greater_equal(steps["step"], state.step_count)
        curves = steps.filter(is_new).to_pydict()
        numbers = curves.pop("step")
        del curves["trial_id"]
        if numbers:
            if numbers[0] != state.step_count:
                return False
            self._runs.add_steps(state, numbers, curves)

        row = unclosed_rows.get(trial["trial_id"])
        if row and state.step_count == row["last_step"] + 1:
            (last_step,) = steps.slice(steps.num_rows - 1).to_pylist()
            del unclosed_rows[trial["trial_id"]]
            self._close(row, last_step)
        return True

    def _cell_of(self, trial: TrialEntry) -> Mapping[str, Any]:
        """Return a trial's cell, from a manifest that is no older than the trial's entry."""
        cell = self._cells.get(trial["cell_id"])
        # A search adds cells as it goes, and a grid that grows gives its cells new labels.
        if cell is None or cell["label"] != trial.get("cell", cell["label"]):
            self._manifest = contents.read_manifest(self._storage) or {}
            self._cells = {each["id"]: each for each in self._manifest["job"]["cells"]}
        return self._cells[trial["cell_id"]]

    def _open(self, trial: TrialEntry) -> RunState:
        """Return a trial's run, which counts as not ended until it is closed."""
        if "started_at" in trial:
            start_s = trial["started_at"]
        else:
            end_ms = trial.get("ended_at") or time.time() * 1000
            start_s = end_ms / 1000 - (trial.get("seconds") or 0)
        state = self._runs.open(trial, self._cell_of(trial), start_ms=int(1000 * start_s))
        state.stamp = None
        return state

    def _close(self, row: TrialEntry, last_step: Mapping[str, Any] | None) -> None:
        """Complete an ended trial's run. `last_step` is its last row of steps, if at hand."""
        state = self._open(row)
        curve_ends = last_step or self._runs.latest_metrics(state)
        metrics = self._final_metrics(row, curve_ends)
        if row["status"] == "failed":
            has_files = True  # It has no design to show.
        else:
            has_files = self._attach_pictures(row["trial_id"], state)
        self._runs.close(state, row, metrics, has_files)
        self._on_completed_run()

    def _final_metrics(self, row: TrialEntry, curve_ends: Mapping[str, Any]) -> dict[str, float]:
        """Return the numbers in a trial's row that its curves do not already end in."""
        not_metrics = {*contents.TRIAL_COLUMNS.names, *self._cells[row["cell_id"]]["swept"]}
        not_metrics.remove("seconds")
        metrics = {}
        score = trial_score(self._manifest, row)
        if score is not None:
            metrics[SCORE_METRIC] = score
        for name, value in row.items():
            if name in not_metrics or not isinstance(value, float):
                continue
            if curve_ends.get(name) is None:
                metrics[name] = value
            elif not math.isclose(value, curve_ends[name], rel_tol=1e-6, abs_tol=1e-9):
                # The design changed after its last step, as when a feature rule is enforced.
                metrics[f"final_{name}"] = value
        return metrics

    def _attach_pictures(self, trial_id: str, state: RunState) -> bool:
        """Attach a trial's pictures, and say whether the server took them.

        A refusal is raised only at the end of the update, as it must not hold back any number.
        """
        if self._pictures_error:
            return False
        files = {}
        with suppress(InputError):  # A user may have deleted designs to save space.
            design_file = DesignFile(self._storage, trial_id)
            pictures = trial_pictures(design_file.array("design"), design_file.details())
            for name, picture in pictures.items():
                buffer = io.BytesIO()
                picture.save(buffer, "png", compress_level=2)
                files[name] = buffer.getvalue()
        try:
            self._runs.attach(state, files)
        except Exception as error:
            self._pictures_error = MirrorError(
                f"it has the numbers, but refuses pictures: {cause_of(error)}"
            )
            return False
        return True

    def _attach_layouts(self) -> None:
        """Attach a GDS file to each of the best runs that lacks one."""
        results = load(self._storage.location)
        for trial_id in best_layouts(results):
            state = self._runs.states.get(trial_id)
            if state and not state.has_layout:
                with suppress(InputError):  # A user may have deleted designs to save space.
                    self._runs.attach_layout(state, gds_of(results, trial_id))


def _with_end_in_ms(trials: pa.Table) -> pa.Table:
    """Return rows of the trials table with `ended_at` as MLflow counts time: ms since the epoch."""
    index = trials.schema.get_field_index("ended_at")
    return trials.set_column(index, "ended_at", trials["ended_at"].cast(pa.int64()))
