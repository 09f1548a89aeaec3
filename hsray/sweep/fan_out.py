"""Spread a ledger's trials over the workers of Ray Tune, a few trials at a time.

`Tuner.fit` keeps every trial in memory, snapshots them all, and takes over the signals and the
terminal. The results folder already holds all that a restart needs, so hsray steps Tune's
controller itself. This module decides how many trials wait, which workers stay, and who borrows
idle cores. What that needs of Tune's private parts is in `ray_internals`.
"""

import math
import pickle
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ray import tune
from ray.tune.experiment import Trial as TuneTrial
from ray.tune.search import SearchAlgorithm

from hsray.job import Trial
from hsray.sweep.ledger import Ledger
from hsray.sweep.nodes import trial_request
from hsray.sweep.planning.estimate import Needs
from hsray.sweep.ray_internals import Controller, Worker
from hsray.sweep.trainable import SweepTrainable

_TRAINABLE_NAME = "hsray"
# Trials that wait for a worker are what makes an autoscaler add nodes, and what fills new ones.
_FEWEST_WAITING = 4
_MOST_WAITING = 128
# While there is no worker, the request for one is worked out again this often.
_REQUEST_SECONDS = 10
_MOST_CAUSE_LETTERS = 500


class FanOut(tune.Callback):
    """The link between a ledger and Tune: it hands trials to workers, and reports to the ledger.

    Call `step` while the ledger has trials remaining, and then `release_workers`.

    Args:
        ledger: The source of the trials, and the record of what they report.
        needs: What one trial needs.
        most_concurrent: The most trials that may run at once, or None for no limit.
        worker_config: The config of a `SweepTrainable`, without its `task`.
        scratch_folder: A temporary folder for Tune's own files.
        local_cores: With a private Ray, the cores of this machine that trials may take or borrow.
            None on a cluster, where only the cores of idle workers are lent.
    """

    def __init__(
        self,
        ledger: Ledger,
        needs: Needs,
        most_concurrent: int | None,
        worker_config: dict[str, Any],
        scratch_folder: Path,
        local_cores: int | None,
    ) -> None:
        self._ledger = ledger
        self._needs = needs
        self._most_concurrent = most_concurrent
        self._worker_config = worker_config
        self._local_cores = local_cores
        self._request: tune.PlacementGroupFactory | None = None
        self._request_time = -math.inf
        #: Our trial for each of Tune's that has not ended.
        self._our_trials: dict[TuneTrial, Trial] = {}
        #: The name of each worker's node, from its first report on.
        self._nodes: dict[Worker, str] = {}
        self._lent_cores: dict[Worker, int] = {}
        #: An error of ours in a callback, which Tune would bury in one of its own.
        self._error: Exception | None = None

        tune.register_trainable(_TRAINABLE_NAME, SweepTrainable)
        self._controller = Controller(
            trial_source=_TrialSource(ledger, self._next_tune_trial),
            callback=self,
            on_worker_lost=self._on_worker_lost,
            scratch_folder=scratch_folder,
        )
        self._controller.update_max_pending_trials(max(_MOST_WAITING, most_concurrent or 0))

    def step(self) -> None:
        """Start the trials that are due, and wait a moment for one event, such as a report."""
        self._controller.step()
        for tune_trial in self._controller.forget_ended_trials():
            del self._our_trials[tune_trial]
        if self._error:
            raise self._error
        self._release_surplus_workers()

    def release_workers(self) -> None:
        """End all workers at once."""
        self._controller.kill_workers()

    def on_trial_start(
        self, iteration: int, trials: list[TuneTrial], trial: TuneTrial, **info: Any
    ) -> None:
        """Tell the ledger that a trial has its worker. Tune calls this."""
        self._ledger.start(self._our_trials[trial])
        self._lend_cores(trial)

    def on_trial_result(
        self, iteration: int, trials: list[TuneTrial], trial: TuneTrial, result: dict, **info: Any
    ) -> None:
        """Give a worker's report to the ledger, and prepare its next step. Tune calls this."""
        node = result["node"]
        self._nodes[self._controller.worker_of(trial)] = node
        try:
            # Taken out, the report is not kept by Tune.
            is_pruned = self._ledger.accept(self._our_trials[trial], result.pop("report"), node)
        except Exception as error:
            self._error = error
            return
        if result["done"]:
            return
        if is_pruned:
            self._controller.call_worker(trial, "prune")
        self._lend_cores(trial)

    def _on_worker_lost(self, tune_trial: TuneTrial, error: Exception, was_idle: bool) -> None:
        trial = self._our_trials[tune_trial]
        if was_idle:
            self._ledger.put_back(trial)
            return
        last_line = str(error).strip().rpartition("\n")[2]
        self._ledger.lose_worker(trial, cause=last_line[:_MOST_CAUSE_LETTERS])

    def _next_tune_trial(self) -> TuneTrial | None:
        """Return the ledger's next trial in Tune's form, unless Tune has enough of them."""
        if self._has_enough_trials():
            # Choose while every worker is busy, so that none will have to wait for the choice.
            self._ledger.choose_ahead(most=self._most_concurrent or 0)
            return None
        trial = self._ledger.next_trial()
        if trial is None:
            return None
        task = pickle.dumps((trial, self._ledger.rungs(trial)))
        tune_trial = self._controller.new_trial(
            _TRAINABLE_NAME,
            trial_id=trial.trial_id,
            config=self._worker_config | {"task": task},
            request=self._current_request(),
        )
        self._our_trials[tune_trial] = trial
        return tune_trial

    def _has_enough_trials(self) -> bool:
        """Say whether Tune has a trial for each worker, and about as many again that wait."""
        if not self._our_trials:
            # With none at all, Tune would block until it gets one.
            return False
        workers = self._controller.worker_count
        waiting = min(max(_FEWEST_WAITING, workers), _MOST_WAITING)
        wanted = workers + waiting
        if self._most_concurrent:
            wanted = min(wanted, self._most_concurrent)
        return len(self._our_trials) + self._controller.spare_count >= wanted

    def _current_request(self) -> tune.PlacementGroupFactory:
        """Return what a trial asks Ray for.

        That depends on the nodes, which come and go. But a worker serves only trials of its own
        request, so the request stays as it is while there are workers.
        """
        is_old = time.monotonic() - self._request_time > _REQUEST_SECONDS
        if self._request is None or (is_old and self._controller.worker_count == 0):
            self._request = tune.PlacementGroupFactory([trial_request(self._needs)])
            self._request_time = time.monotonic()
            self._controller.keep_idle_workers(self._request)
        return self._request

    def _release_surplus_workers(self) -> None:
        """End the idle workers that no later trial can take, and no running one borrow from."""
        trials_to_come = self._ledger.remaining - self._controller.running_count
        idle_workers = self._controller.idle_workers()
        surplus = len(idle_workers) - trials_to_come
        if surplus <= 0:
            return
        busy_nodes = {self._nodes.get(worker) for worker in self._controller.busy_workers()}
        unneeded = [worker for worker in idle_workers if self._nodes.get(worker) not in busy_nodes]
        for worker in unneeded[:surplus]:
            self._controller.release_idle_worker(worker)

    def _lend_cores(self, tune_trial: TuneTrial) -> None:
        """Tell a trial's worker how many idle cores it may use, if that has changed."""
        worker = self._controller.worker_of(tune_trial)
        if self._local_cores is None:
            cores = self._share_of_idle_workers(tune_trial)
        else:
            borrowers = len(self._our_trials) + self._controller.spare_count
            cores = max(0, self._local_cores // borrowers - self._needs.cpus)
        if cores != self._lent_cores.get(worker, 0):
            self._lent_cores[worker] = cores
            self._controller.call_worker(tune_trial, "lend", cores)

    def _share_of_idle_workers(self, tune_trial: TuneTrial) -> int:
        """Return a trial's share of the cores that idle workers hold on its node."""
        idle_workers = self._controller.idle_workers()
        node = self._nodes.get(self._controller.worker_of(tune_trial))
        if not idle_workers or node is None:
            return 0
        idle_here = sum(self._nodes.get(worker) == node for worker in idle_workers)
        busy_workers = self._controller.busy_workers()
        busy_here = sum(self._nodes.get(worker) == node for worker in busy_workers)
        # The other trials that are about to start may all take workers of this node.
        others = (other for other in self._our_trials if other is not tune_trial)
        starting = sum(other.status == TuneTrial.PENDING for other in others)
        return max(0, idle_here - starting) * self._needs.cpus // busy_here


class _TrialSource(SearchAlgorithm):
    """What Tune asks for trials. In Tune's terms it is a search, though the ledger chooses."""

    def __init__(self, ledger: Ledger, next_tune_trial: Callable[[], TuneTrial | None]) -> None:
        self._ledger = ledger
        self._next_tune_trial = next_tune_trial

    def next_trial(self) -> TuneTrial | None:
        """Return one more trial, or None if Tune is to have no more for now."""
        return self._next_tune_trial()

    def is_finished(self) -> bool:
        """Say whether every trial has ended."""
        return self._ledger.remaining == 0
