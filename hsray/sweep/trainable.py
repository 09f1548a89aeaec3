"""The worker process, which Tune reuses for one trial after another."""

import os
import pickle
from typing import TYPE_CHECKING, Any

from ray import tune

from hsray.results.storage import Storage
from hsray.solvers import idle_cores
from hsray.sweep.nodes import node_error, node_name

if TYPE_CHECKING:
    from hsray.sweep.execution import Execution


class SweepTrainable(tune.Trainable):
    """A worker that advances one trial at a time, and reports to the driver after each advance.

    Its config has these keys:
        task: The trial and its rungs, pickled so that Tune does not copy them piece by piece.
        threads: The number of cores that the worker holds.
        location: The results folder, as a path or a URI.
        sweep_id: The id that the manifest in that folder must have.
        folder: The working folder for a user's code, or "" to leave it as it is.
    """

    def setup(self, config: dict[str, Any]) -> None:
        """Set the numbers of threads, and load the solvers."""
        # This must come before torch and numba load. Ray leaves a count that the shell has set.
        for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
            os.environ[f"{library}_NUM_THREADS"] = str(config["threads"])
        import threadpoolctl
        import torch

        # While this loads, the worker counts as starting, and its trial may take one that is ready.
        import hsray.sweep.execution  # noqa: F401

        torch.set_num_threads(config["threads"])
        threadpoolctl.threadpool_limits(config["threads"])
        if config["folder"]:
            os.chdir(config["folder"])
        self._node = node_name()
        self._results: Storage | None = None
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """Forget the last trial, and tell Tune that the worker can take another."""
        self._execution: Execution | None = None
        self._is_pruned = False
        return True

    def prune(self) -> None:
        """Make the next `step` score the design as it stands, and end the trial."""
        self._is_pruned = True

    def lend(self, cores: int) -> None:
        """Let the solvers use this many idle cores beside the worker's own."""
        idle_cores.lent = cores

    def step(self) -> dict[str, Any]:
        """Advance the trial by some seconds, which may be many steps of its optimizer.

        Returns:
            The trial's `report`, the name of this `node`, and whether the trial is `done`.
        """
        from hsray.sweep.execution import Execution, Report

        seconds = None
        if self._results is None:
            error = node_error(self.config["location"], self.config["sweep_id"])
            if error:
                return {"report": Report(storage_error=error), "node": self._node}
            self._results = Storage(self.config["location"])
            self._results.outlast_outages()
            # A worker's first step ends its set-up, of which the user should hear at once.
            seconds = 0
        if self._execution is None:
            trial, rungs = pickle.loads(self.config["task"])
            self._execution = Execution(trial, self._results, rungs)
        report = self._execution.advance(prune=self._is_pruned, seconds=seconds)
        return {"report": report, "node": self._node, "done": report.outcome is not None}
