"""The Tune trial, on a worker that is reused for one trial after another."""

import os
import pickle
import socket
from typing import Any

import ray
from ray import tune

from hsray.store import layout
from hsray.store.storage import Storage


class SweepTrainable(tune.Trainable):
    """Its config holds `task`, the pickled trial, so that Tune does not copy it piece by piece."""

    def setup(self, config: dict[str, Any]) -> None:
        # Before torch and numba load. Ray leaves a count that the user's shell has set.
        for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
            os.environ[f"{name}_NUM_THREADS"] = str(config["threads"])
        import threadpoolctl
        import torch

        torch.set_num_threads(config["threads"])
        threadpoolctl.threadpool_limits(config["threads"])
        self._node = f"{socket.gethostname()}/{ray.get_runtime_context().get_node_id()[:8]}"
        self._results: Storage | None = None
        self.reset_config(config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._execution: Any = None
        self._is_pruned = False
        return True

    def prune(self) -> None:
        self._is_pruned = True

    def step(self) -> dict[str, Any]:
        from hsray.sweep.execution import Execution, Report

        if self._results is None:
            if fault := storage_fault(self.config["location"], self.config["sweep_id"]):
                return {"report": Report(storage_error=fault), "node": self._node}
            self._results = Storage(self.config["location"])
        if self._execution is None:
            trial, rungs = pickle.loads(self.config["task"])
            self._execution = Execution(trial, self._results, rungs)
        report = self._execution.advance(self._is_pruned)
        return {"report": report, "node": self._node, "done": report.outcome is not None}


def storage_fault(location: str, sweep_id: str) -> str | None:
    """Why this machine cannot use the sweep's folder, if it cannot."""
    try:
        storage = Storage(location)
        manifest = layout.read_manifest(storage)
        if manifest is None or manifest["sweep_id"] != sweep_id:
            return f"does not see the sweep in {location}. Give an --out that all nodes share."
        probe = f".probe-{os.urandom(4).hex()}"
        storage.write(probe, b"")
        storage.delete(probe)
    except (OSError, ValueError) as error:
        return str(error)
    return None
