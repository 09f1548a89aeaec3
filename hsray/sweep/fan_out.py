"""Ray Tune's controller, fed from the ledger a few trials at a time.

`Tuner.fit` keeps every trial in memory, snapshots them all, and takes over the signals and the
terminal. The record already holds all that a restart needs, so hsray steps the controller itself
and lets it forget each trial that has ended. No other module relies on Tune's
internals, which are the reason why pyproject.toml holds Ray to one minor version.
"""

import math
import pickle
import time
from typing import Any

from ray import tune
from ray.air.execution import PlacementGroupResourceManager
from ray.air.execution._internal import RayActorManager
from ray.exceptions import RayActorError, RayTaskError
from ray.train._internal.storage import StorageContext
from ray.tune.execution.tune_controller import TuneController
from ray.tune.experiment import Trial as TuneTrial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import SearchAlgorithm

from hsray.job import Trial
from hsray.sweep.ledger import Ledger
from hsray.sweep.nodes import trial_request
from hsray.sweep.planning.estimate import Needs
from hsray.sweep.trainable import SweepTrainable

_TRAINABLE = "hsray"
# Trials that wait for a worker are what makes an autoscaler add nodes, and what fills new ones.
_FEWEST_WAITING, _MOST_WAITING = 4, 128
_SETTLED_WAIT_SECONDS = 0.5
_REQUEST_SECONDS = 10
# Tune keeps a worker only for a trial that waits. hsray keeps all, and lets go of the spare ones.
_EVERY_WORKER = 10**9


class FanOut(TuneController):
    """Call `step` while the ledger has trials remaining, then `release_workers`."""

    def __init__(
        self,
        ledger: Ledger,
        needs: Needs,
        most_concurrent: int | None,
        worker_config: dict[str, Any],
        scratch_folder: str,
        own_cores: int | None,
    ) -> None:
        """`own_cores` are those of a private Ray's machine. On a cluster, only workers hold any."""
        tune.register_trainable(_TRAINABLE, SweepTrainable)
        super().__init__(
            search_alg=SearchAlgorithm(),
            scheduler=_InOrder(self),
            storage=StorageContext(scratch_folder, "hsray"),
            reuse_actors=True,
        )
        self._actor_manager = _ActorManager(PlacementGroupResourceManager())
        self._max_pending_trials = max(_MOST_WAITING, most_concurrent or 0)
        self._ledger = ledger
        self._most_concurrent = most_concurrent
        self._config = worker_config | {"threads": needs.cpus}
        self._needs = needs
        self._own_cores = own_cores
        self._request_time = -math.inf
        self._request: tune.PlacementGroupFactory | None = None
        #: For each worker, its node and the cores that it was lent.
        self._nodes: dict[Any, str] = {}
        self._lent: dict[Any, int] = {}
        self._ours: dict[TuneTrial, Trial] = {}
        #: Workers that are starting, and whose trials have taken others.
        self._spares: set[Any] = set()
        #: An error of ours in a callback, which Tune would bury in one of its own.
        self._error: Exception | None = None

    def step(self) -> None:
        super().step()
        for trial in [*self._stopped_trials, *self._failed_trials]:
            self._forget(trial)
        if self._error:
            raise self._error

    def release_workers(self) -> None:
        """At once. Tune's own clean-up would wait for each to reach its next report."""
        self._actor_manager.cleanup()

    def checkpoint(self, force: bool = False, wait: bool = False) -> None:
        """The record takes the place of Tune's snapshots."""

    def next_to_place(self) -> TuneTrial | None:
        waiting = (t for t in self._trials if t.status == t.PENDING)
        return next((t for t in waiting if t not in self._resetting_trials), None)

    def _maybe_reuse_cached_actor(self, trial: TuneTrial) -> bool:
        # The oldest trial takes a free worker, as a search may wait for it. Tune would then kill
        # the worker that was starting for it, so with short trials none would ever start.
        worker = self._trial_to_actor.get(trial)
        if worker is not None and trial not in self._resetting_trials:
            has_free_worker = self._actor_cache.has_cached_object(trial.placement_group_factory)
            if has_free_worker and self._actor_manager.is_actor_started(worker):
                self._start_as_a_spare(trial)
        return super()._maybe_reuse_cached_actor(trial)

    def _start_as_a_spare(self, trial: TuneTrial) -> None:
        """Part the trial from its starting worker, which will join the idle ones."""
        worker: Any = self._trial_to_actor.pop(trial)
        del self._actor_to_trial[worker]
        self._spares.add(worker)

        def join(_: Any) -> None:
            self._spares.remove(worker)
            self._started_actors.add(worker)
            worker.set_on_error(self._actor_failed)
            self._actor_cache.cache_object(trial.placement_group_factory, worker)

        worker.set_on_start(join)
        worker.set_on_error(lambda *_: self._spares.remove(worker))

    def _maybe_update_trial_queue(self) -> None:
        waiting = min(max(_FEWEST_WAITING, self._actor_manager.num_live_actors), _MOST_WAITING)
        wanted = self._actor_manager.num_live_actors + waiting
        while len(self._trials) + len(self._spares) < min(wanted, self._most_concurrent or wanted):
            if (trial := self._ledger.next_trial()) is None:
                return
            self._add(trial)
        # While every worker is busy, so that none will have to wait for the choice.
        self._ledger.choose_ahead(self._most_concurrent or 0)

    def _add(self, trial: Trial) -> None:
        # It depends on the nodes, which come and go. But a worker serves only its own request.
        is_old = time.monotonic() - self._request_time > _REQUEST_SECONDS
        if is_old and not self._actor_manager.num_live_actors:
            self._request = tune.PlacementGroupFactory([trial_request(self._needs)])
            self._request_time = time.monotonic()
            self._actor_cache.increase_max(self._request, _EVERY_WORKER)
        tune_trial: Any = TuneTrial(
            _TRAINABLE,
            config=self._config | {"task": pickle.dumps((trial, self._ledger.rungs(trial)))},
            trial_id=trial.trial_id,
            storage=self._storage,
            placement_group_factory=self._request,
            _setup_default_resource=False,
        )
        # One scratch folder for all, where Tune would make one per trial on every node.
        tune_trial.relative_logdir = tune_trial.storage.trial_dir_name = "trial"
        self._ours[tune_trial] = trial
        self.add_trial(tune_trial)

    def _actor_started(self, tracked_actor: Any, log: str = "STARTED") -> None:
        self._ledger.start(self._ours[self._actor_to_trial[tracked_actor]])
        super()._actor_started(tracked_actor, log)

    def _idle_workers(self) -> list[Any]:
        return [each for kept in self._actor_cache._cached_objects.values() for each in kept]

    def _cleanup_cached_actors(self, force_all: bool = False) -> None:
        """A worker stays while a later trial could take it, or a running one borrow its cores."""
        to_come = self._ledger.remaining - len(self._running_trials)
        if self._actor_cache.num_cached_objects <= to_come:
            return
        busy_nodes = {self._nodes.get(worker) for worker in self._actor_to_trial}
        for request, kept in self._actor_cache._cached_objects.items():
            kept.sort(key=lambda worker: self._nodes.get(worker) in busy_nodes)
            while len(kept) > to_come and self._nodes.get(kept[0]) not in busy_nodes:
                worker: Any = self._actor_cache.pop_cached_object(request)
                worker.set_on_stop(None)
                worker.set_on_error(None)
                self._remove_actor(worker)

    def _schedule_trial_train(self, trial: TuneTrial) -> None:
        worker = self._trial_to_actor[trial]
        if (cores := self._cores_to_lend(worker)) != self._lent.get(worker, 0):
            self._lent[worker] = cores
            self._schedule_trial_task(trial, "lend", (cores,))
        super()._schedule_trial_train(trial)

    def _cores_to_lend(self, worker: Any) -> int:
        """Its share of the idle cores of its node."""
        trials, cpus = len(self._trials), self._needs.cpus
        if self._own_cores is not None:
            return max(0, self._own_cores // (trials + len(self._spares)) - cpus)
        idle, node = self._idle_workers(), self._nodes.get(worker)
        if not idle or node is None:
            return 0
        # The trials that are about to start may all take workers of this node.
        starting = trials - len(self._running_trials)
        spare = sum(self._nodes.get(each) == node for each in idle) - starting
        busy = sum(self._nodes.get(each) == node for each in self._actor_to_trial)
        return max(0, spare) * cpus // busy

    def _on_training_result(self, trial: TuneTrial, result: dict[str, Any]) -> None:
        self._nodes[self._trial_to_actor[trial]] = result["node"]
        try:
            if self._ledger.accept(self._ours[trial], result.pop("report"), result["node"]):
                self._schedule_trial_task(trial, "prune")
        except Exception as error:
            self._error = error
            return
        super()._on_training_result(trial, result)

    def _process_trial_failure(self, trial: TuneTrial, exception: Exception) -> None:
        # A trial catches its own errors, so what arrives here is the loss of its worker.
        if trial.is_finished():
            return
        if trial in self._resetting_trials:
            self._ledger.put_back(self._ours[trial])
        else:
            lines = str(exception).strip().splitlines()
            self._ledger.lose_worker(self._ours[trial], lines[-1][:500] if lines else "")
        self._schedule_trial_stop(trial, exception=exception)

    def _mark_trial_to_checkpoint(self, trial: TuneTrial) -> None:
        pass

    def _forget(self, trial: TuneTrial) -> None:
        self._trials.remove(trial)
        del self._ours[trial]
        for group in (self._stopped_trials, self._failed_trials, self._live_trials):
            group.discard(trial)
        self._resetting_trials.discard(trial)


class _InOrder(FIFOScheduler):
    def __init__(self, fan_out: FanOut) -> None:
        super().__init__()
        self._fan_out = fan_out

    def choose_trial_to_run(self, tune_controller: Any) -> TuneTrial | None:
        return self._fan_out.next_to_place()


class _ActorManager(RayActorManager):
    def next(self, timeout: float | None = None) -> bool:
        # With no worker to place, only an event can make work, so there is no need to poll.
        is_settled = (
            not self.num_pending_actors and self.num_actor_tasks >= self.num_live_actors > 0
        )
        return super().next(_SETTLED_WAIT_SECONDS if is_settled else timeout)

    def _actor_task_failed(self, tracked_actor_task: Any, exception: Exception) -> None:
        # Tune ends the whole sweep on any other error, such as a worker killed for its memory.
        if not isinstance(exception, RayActorError | RayTaskError):
            exception = RayActorError(error_msg=f"{type(exception).__name__}: {exception}"[:500])
        super()._actor_task_failed(tracked_actor_task, exception)
