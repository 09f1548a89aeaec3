"""Each use of Ray's private parts, but for `jobs_client`, with what it buys.

These are the reason why pyproject.toml holds Ray to the releases that were tested. Before you
admit another, run `tests/sweep` and `tests/cluster` on it, with the slow tests.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray._private import ray_constants
from ray._private import worker as ray_worker
from ray.air.execution import PlacementGroupResourceManager
from ray.air.execution._internal import RayActorManager, TrackedActor
from ray.exceptions import RayActorError, RayTaskError
from ray.train._internal.storage import StorageContext
from ray.tune.execution.tune_controller import TuneController
from ray.tune.experiment import Trial as TuneTrial
from ray.tune.search import SearchAlgorithm

#: Tune's handle of a worker process.
Worker = TrackedActor

# A limit on the number of idle workers that is never reached.
_EVERY_WORKER = 10**9


class Controller(TuneController):
    """Tune's controller, made to keep its workers and to forget its trials.

    Tune has no public view of its workers. The methods that give one let `FanOut` stop a trial
    early with a score, and lend idle cores to the last trials of a sweep.

    Args:
        trial_source: What Tune asks for trials, which `new_trial` makes.
        callback: Hears of each trial's start and results.
        on_worker_lost: Is called with a trial whose worker has died, Ray's error, and whether the
            worker was idle and found dead only as the trial was to take it.
        scratch_folder: A temporary folder for Tune's own files.
    """

    def __init__(
        self,
        trial_source: SearchAlgorithm,
        callback: tune.Callback,
        on_worker_lost: Callable[[TuneTrial, Exception, bool], None],
        scratch_folder: Path,
    ) -> None:
        super().__init__(
            search_alg=trial_source,
            callbacks=[callback],
            storage=StorageContext(str(scratch_folder), "hsray"),
            reuse_actors=True,
        )
        self._actor_manager = _ActorManager(PlacementGroupResourceManager())
        self._on_worker_lost = on_worker_lost
        #: Workers that are starting, and whose trials have taken others.
        self._spares: set[Worker] = set()

    def new_trial(
        self,
        trainable_name: str,
        trial_id: str,
        config: dict[str, Any],
        request: tune.PlacementGroupFactory,
    ) -> TuneTrial:
        """Make a trial for this controller to run.

        All trials share one folder. Tune would leave a folder and a file for each, 2,000 in a
        sweep of 1,000 trials, in the temporary folders of the nodes.
        """
        trial: Any = TuneTrial(
            trainable_name,
            config=config,
            trial_id=trial_id,
            storage=self._storage,
            placement_group_factory=request,
        )
        trial.relative_logdir = "trial"
        trial.storage.trial_dir_name = "trial"
        return trial

    def checkpoint(self, force: bool = False, wait: bool = False) -> None:
        """Take no snapshot, as the results folder holds all that a restart needs.

        A snapshot would also fail, as it pickles the controller with the ledger behind it.
        """

    def forget_ended_trials(self) -> list[TuneTrial]:
        """Drop the trials that have ended, and return them.

        Each that Tune kept would add about 25 kB to the driver, or 25 GB in the largest sweep.
        """
        ended = [*self._stopped_trials, *self._failed_trials]
        for trial in ended:
            self._trials.remove(trial)
            self._stopped_trials.discard(trial)
            self._failed_trials.discard(trial)
            self._live_trials.discard(trial)
            self._resetting_trials.discard(trial)
            self._trials_to_cache.discard(trial)
        return ended

    @property
    def running_count(self) -> int:
        """The number of trials that run."""
        return len(self._running_trials)

    @property
    def worker_count(self) -> int:
        """The number of workers that have their cores, whether starting, busy or idle."""
        return self._actor_manager.num_live_actors

    @property
    def spare_count(self) -> int:
        """The number of workers that are starting with no trial."""
        return len(self._spares)

    def worker_of(self, trial: TuneTrial) -> Worker:
        """Return the worker that a trial runs on."""
        return self._trial_to_actor[trial]

    def busy_workers(self) -> list[Worker]:
        """List the workers that have a trial."""
        return list(self._actor_to_trial)

    def idle_workers(self) -> list[Worker]:
        """List the workers that wait for a trial."""
        idle = []
        for workers in self._actor_cache._cached_objects.values():
            idle += workers
        return idle

    def call_worker(self, trial: TuneTrial, method_name: str, *arguments: Any) -> None:
        """Have a trial's worker call one of its methods before its next step."""
        self._schedule_trial_task(trial, method_name, arguments)

    def keep_idle_workers(self, request: tune.PlacementGroupFactory) -> None:
        """Keep every worker of this request when its trial ends, until `release_idle_worker`.

        Tune keeps a worker only for a trial that waits already. So it would end all but one
        between two stages, and each new one takes seconds to load torch and set up its problem.
        """
        self._actor_cache.increase_max(request, _EVERY_WORKER)

    def release_idle_worker(self, worker: Any) -> None:
        """End an idle worker, so that a cluster gets its cores back before the sweep ends."""
        for request, workers in self._actor_cache._cached_objects.items():
            if worker in workers:
                # The cache gives up only its first worker.
                workers.remove(worker)
                workers.insert(0, worker)
                self._actor_cache.pop_cached_object(request)
        worker.set_on_stop(None)
        worker.set_on_error(None)
        self._remove_actor(worker)

    def kill_workers(self) -> None:
        """End all workers at once. Tune's `cleanup` would wait for the next report of each."""
        self._actor_manager.cleanup()

    def _maybe_reuse_cached_actor(self, trial: TuneTrial) -> bool:
        """Give a trial an idle worker, but keep the worker that was starting for it.

        Tune would kill that one, so while trials are shorter than a worker's start, a node that
        joins would never get a worker. A sweep of 160 such trials, whose second core came free
        after its start, took 65 s with this and 110 s without.
        """
        worker = self._trial_to_actor.get(trial)
        if worker is not None and trial not in self._resetting_trials:
            has_idle_worker = self._actor_cache.has_cached_object(trial.placement_group_factory)
            if has_idle_worker and self._actor_manager.is_actor_started(worker):
                self._keep_as_spare(trial)
        return super()._maybe_reuse_cached_actor(trial)

    def _keep_as_spare(self, trial: TuneTrial) -> None:
        """Part a trial from its starting worker, which will join the idle ones."""
        worker: Any = self._trial_to_actor.pop(trial)
        del self._actor_to_trial[worker]
        self._spares.add(worker)

        def join_idle_workers(_: Worker) -> None:
            self._spares.remove(worker)
            self._started_actors.add(worker)
            worker.set_on_error(self._actor_failed)
            self._actor_cache.cache_object(trial.placement_group_factory, worker)

        worker.set_on_start(join_idle_workers)
        worker.set_on_error(lambda *_: self._spares.remove(worker))

    def _process_trial_failure(self, trial: TuneTrial, exception: Exception) -> None:
        """Report the loss of a trial's worker. A trial catches its own errors, so this is one.

        Tune's retries count every loss. The ledger counts only those with no checkpoint between,
        so a long trial outlives many nodes, while one that kills its workers still fails.
        """
        if trial.is_finished():
            return
        was_idle = trial in self._resetting_trials
        self._on_worker_lost(trial, exception, was_idle)
        self._schedule_trial_stop(trial, exception=exception)


class _ActorManager(RayActorManager):
    """Tune's manager of workers, which takes any error of Ray's for the loss of one worker."""

    def _actor_task_failed(self, tracked_actor_task: Any, exception: Exception) -> None:
        """Keep the sweep alive when Ray kills a worker for its memory, or loses its report.

        Tune ends the whole sweep on any error but the two that it knows.
        """
        if not isinstance(exception, RayActorError | RayTaskError):
            exception = RayActorError(error_msg=f"{type(exception).__name__}: {exception}"[:500])
        super()._actor_task_failed(tracked_actor_task, exception)


@contextmanager
def loopback_and_own_token() -> Iterator[None]:
    """Make a Ray that the caller has imported before heed the variables of a private one.

    Ray reads only once whether to listen on the machine's outward address, whether to use a token,
    and the token itself. Without this, `import ray` before `hsray.run` would open the private Ray
    to the network, or leave the driver without the token of its own Ray.
    """
    token_loader = ray._raylet.AuthenticationTokenLoader  # type: ignore[attr-defined]
    was_open_to_network = ray_constants.ENABLE_RAY_CLUSTER
    ray_constants.ENABLE_RAY_CLUSTER = False
    # With no values given, this reads RAY_AUTH_MODE and the other variables again.
    ray._raylet.Config.initialize("")  # type: ignore[attr-defined]
    token_loader.instance().reset_cache()
    try:
        yield
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = was_open_to_network
        token_loader.instance().reset_cache()


def end_cluster_services() -> None:
    """End the three processes of a private Ray that only a cluster needs.

    Idle, they would take 1 % of a core and about 200 MB.
    """
    node: Any = ray_worker._global_node
    node.kill_log_monitor(check_alive=False)
    node.kill_monitor(check_alive=False)
    node.kill_dashboard(check_alive=False)


@contextmanager
def logging_node_errors(logger: logging.Logger) -> Iterator[None]:
    """Send what Ray's nodes complain of, such as a dead worker, to `logger`.

    Ray prints it past all logging, with stacks, on the standard output where the results go.
    """

    def log(data: Any, ignore_prefix: bool) -> None:
        logger.warning("\n".join(data["lines"]))

    print_to_stdstream = ray_worker.print_to_stdstream
    ray_worker.print_to_stdstream = log
    try:
        yield
    finally:
        ray_worker.print_to_stdstream = print_to_stdstream
