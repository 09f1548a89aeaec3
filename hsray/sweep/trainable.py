"""The Tune trial, on a worker that is reused for one trial after another."""

import os
import pickle
from typing import Any

from ray import tune

from hsray.results.storage import Storage
from hsray.solvers import idle_cores
from hsray.sweep.nodes import node_error, node_name


class SweepTrainable(tune.Trainable):
    """Its config holds `task`, the pickled trial, so that Tune does not copy it piece by piece."""

    def setup(self, config: dict[str, Any]) -> None:
        # Before torch and numba load. Ray leaves a count that the user's shell has set.
        for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
            os.environ[f"{name}_NUM_THREADS"] = str(config["threads"])
        import threadpoolctl
        import torch

        # Loaded now, a trial need not wait for it, but may take a worker that is ready.
        import hsray.sweep.execution  # noqa: F401

        torch.set_num_threads(config["threads"])
        threadpoolctl.threadpool_limits(config["threads"])
        if config["folder"]:
            os.chdir(config["folder"])
        self._node = node_name()
        self._results: Storage | None = None
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._execution: Any = None
        self._is_pruned = False
        return True

    def prune(self) -> None:
        self._is_pruned = True

    def lend(self, cores: int) -> None:
        idle_cores.lent = cores

    def step(self) -> dict[str, Any]:
        from hsray.sweep.execution import Execution, Report

        # A worker's first step ends its set-up, of which the user should hear at once.
        seconds = 0 if self._results is None else None
        if self._results is None:
            if error := node_error(self.config["location"], self.config["sweep_id"]):
                return {"report": Report(storage_error=error), "node": self._node}
            self._results = Storage(self.config["location"])
            self._results.outlast_outages()
        if self._execution is None:
            trial, rungs = pickle.loads(self.config["task"])
            self._execution = Execution(trial, self._results, rungs)
        report = self._execution.advance(self._is_pruned, seconds)
        return {"report": report, "node": self._node, "done": report.outcome is not None}
