"""Bringing MLflow up to date with the record. It reads only the results folder."""

import io
import math
import re
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hsray.errors import InputError
from hsray.problems.columns import VERDICT
from hsray.results import contents
from hsray.results.arrays import DesignFile
from hsray.results.lock import Busy
from hsray.results.mirror.mlflow_runs import RunState, SweepRuns, stamp_of
from hsray.results.mirror.showcase import SCORE, best_layouts, gds_of, trial_score
from hsray.results.mirror.thumbnails import trial_pictures
from hsray.results.mirror.tracking import Tracking, cause_of
from hsray.results.parted_tables import PartedTable
from hsray.results.reading_results import load, open_sweep
from hsray.results.state import SweepState
from hsray.results.storage import Storage

# A server that asks for patience gets these pauses, counted from its last sign of progress.
_PAUSE_SECONDS = (0.5, 1, 2, 4, 8)
_ASKS_FOR_PATIENCE = re.compile(r"\b(429|50[234])\b|REQUEST_LIMIT_EXCEEDED|TEMPORARILY_UNAVAILABLE")


class MirrorError(RuntimeError):
    """MLflow could not be brought up to date."""


def sync(location: str) -> str:
    """Mirror all that MLflow lacks, and say what was done."""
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
    """Each `update` reads only the parts that changed."""

    def __init__(self, storage: Storage, tracking: Tracking) -> None:
        self._storage, self._tracking = storage, tracking
        self._pass: _Pass | None = None

    def update(self, on_progress: Callable[[], None] = lambda: None) -> int:
        """Returns how many trials' runs it completed."""
        count = failures = 0
        while True:
            try:
                self._pass = self._pass or _Pass(self._storage, self._tracking)
                self._pass.update(on_progress)
                return count + self._pass.take_count()
            except Exception as error:
                # Only MLflow knows what arrived, so the next pass asks it anew.
                done, self._pass = self._pass.take_count() if self._pass else 0, None
                count, failures = count + done, 0 if done else failures
                is_busy = _ASKS_FOR_PATIENCE.search(f"{error} {cause_of(error)}")
                if not is_busy or failures == len(_PAUSE_SECONDS):
                    raise
            time.sleep(_PAUSE_SECONDS[failures])
            failures += 1


class _Pass:
    """What is known of the mirror, until a call fails."""

    def __init__(self, storage: Storage, tracking: Tracking) -> None:
        self._storage = storage
        self._manifest = contents.read_manifest(storage) or {}
        self._runs = SweepRuns(tracking, self._manifest)
        self._cells: dict[str, Any] = {}
        self._seen: dict[tuple[str, str], tuple[int, int]] = {}
        self._recorded: set[str] = set()
        self._count = 0
        self._files_error: Exception | None = None

    def take_count(self) -> int:
        count, self._count = self._count, 0
        return count

    def update(self, on_progress: Callable[[], None]) -> None:
        # In this order, every trial that has ended has all its steps in what is read after.
        sweep = SweepState.read(self._storage)
        running = {trial["trial_id"]: trial for trial in sweep.open_trials}
        is_live = sweep.word == "running"
        # First, as the mirror of a driver that has died ends at its next sign of progress.
        self._runs.describe(str(sweep))
        if not is_live:
            self._mark_running(())
        ended = dict(self._unmirrored_rows())
        trials = running | ended
        for name, part in self._changed_parts(contents.STEPS):
            is_whole = True
            for trial_id, steps in self._by_trial(part, trials):
                state = self._open(trials[trial_id]) if trial_id in trials else None
                if state is None or not self._add_steps(state, steps):
                    is_whole = False
                elif trial_id in ended and state.steps == ended[trial_id]["last_step"] + 1:
                    self._close(ended.pop(trial_id), steps.slice(steps.num_rows - 1).to_pylist()[0])
                on_progress()
            if not is_whole:
                del self._seen[name]
        for row in ended.values():
            self._close(row, None)
            on_progress()
        self._runs.flush()
        self._mark_running(running if is_live else ())
        if sweep.word == "done":
            # The record forgets the failed trials of code that has since been mended.
            self._runs.delete_failed_except(self._recorded)
        if self._files_error:
            raise self._files_error
        if not is_live:
            self._attach_layouts()

    def _mark_running(self, trial_ids: Collection[str]) -> None:
        for trial_id, state in self._runs.states.items():
            if state.stamp is None:
                self._runs.set_running(state, trial_id in trial_ids)

    def _attach_layouts(self) -> None:
        results = load(self._storage.location)
        for trial_id in best_layouts(results):
            if (state := self._runs.states.get(trial_id)) and not state.has_layout:
                with suppress(InputError):  # A user may have deleted designs to save space.
                    self._runs.attach_layout(state, gds_of(results, trial_id))

    def _unmirrored_rows(self) -> Iterator[tuple[str, dict[str, Any]]]:
        for _, part in self._changed_parts(contents.TRIALS):
            place = part.schema.get_field_index("ended_at")
            part = part.set_column(place, "ended_at", part["ended_at"].cast(pa.int64()))
            self._recorded.update(part["trial_id"].to_pylist())
            is_new = []
            for row in part.select(["trial_id", "cell", "ended_at", VERDICT]).to_pylist():
                state = self._runs.states.get(row["trial_id"])
                is_new.append(state is None or state.stamp != stamp_of(row))
                if state:
                    self._runs.relabel(state, row["cell"])
                    if state.lacks_files and not is_new[-1]:
                        self._attach_pictures(row["trial_id"], state)
            for row in part.filter(pa.array(is_new, pa.bool_())).to_pylist():
                yield row["trial_id"], row

    def _changed_parts(self, name: str) -> Iterator[tuple[tuple[str, str], pa.Table]]:
        table = PartedTable(self._storage, name)
        for part, stamp in table.parts().items():
            if self._seen.get((name, part)) != stamp:
                self._seen[name, part] = stamp
                yield (name, part), table.read_part(part)

    def _by_trial(
        self, part: pa.Table, open_trials: Mapping[str, Any]
    ) -> Iterator[tuple[str, pa.Table]]:
        for trial_id in part["trial_id"].unique().to_pylist():
            state = self._runs.states.get(trial_id)
            if trial_id in open_trials or state is None or state.stamp is None:
                yield trial_id, part.filter(pc.equal(part["trial_id"], trial_id))

    def _open(self, trial: Mapping[str, Any]) -> RunState:
        end_ms = trial.get("ended_at") or time.time() * 1000
        start_ms = int(1000 * trial.get("started_at", end_ms / 1000 - (trial.get("seconds") or 0)))
        if trial["cell_id"] not in self._cells:
            # A search adds cells as it goes.
            self._manifest = contents.read_manifest(self._storage) or {}
            self._cells = {cell["id"]: cell for cell in self._manifest["job"]["cells"]}
        state = self._runs.open(trial, self._cells[trial["cell_id"]], start_ms)
        state.stamp = None
        return state

    def _add_steps(self, state: RunState, steps: pa.Table) -> bool:
        """False if earlier steps are still to come."""
        new = steps.filter(pc.greater_equal(steps["step"], state.steps)).to_pydict()
        numbers = new.pop("step")
        del new["trial_id"]
        if numbers and numbers[0] == state.steps:
            self._runs.add_steps(state, numbers, new)
        return not numbers or state.steps == numbers[-1] + 1

    def _close(self, row: Mapping[str, Any], last_step: Mapping[str, Any] | None) -> None:
        state = self._open(row)
        curve_ends = last_step or self._runs.latest_metrics(state)
        not_metrics = {*contents.TRIAL_COLUMNS.names, *self._cells[row["cell_id"]]["swept"]} - {
            "seconds"
        }
        score = trial_score(self._manifest, row)
        metrics = {} if score is None else {SCORE: score}
        for name, value in row.items():
            if name in not_metrics or not isinstance(value, float):
                continue
            if curve_ends.get(name) is None:
                metrics[name] = value
            elif not math.isclose(value, curve_ends[name], rel_tol=1e-6, abs_tol=1e-9):
                # The design changed after its last step, as when a feature rule is enforced.
                metrics[f"final_{name}"] = value
        has_files = row["status"] == "failed" or self._attach_pictures(row["trial_id"], state)
        self._runs.close(state, row, metrics, has_files)
        self._count += 1

    def _attach_pictures(self, trial_id: str, state: RunState) -> bool:
        """False if the server refuses files, which must not hold back any number."""
        if self._files_error:
            return False
        files = {}
        with suppress(InputError):  # A user may have deleted designs to save space.
            stored = DesignFile(self._storage, trial_id)
            for name, picture in trial_pictures(stored.array("design"), stored.details()).items():
                picture.save(buffer := io.BytesIO(), "png", compress_level=2)
                files[name] = buffer.getvalue()
        try:
            self._runs.attach(state, files)
        except Exception as error:
            self._files_error = MirrorError(
                f"it has the numbers, but refuses pictures: {cause_of(error)}"
            )
        return not self._files_error
