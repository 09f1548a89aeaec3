"""torch's optimizers, with a state that is plain arrays and so needs no pickle."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

# The gradient falls a hundredfold in a run. torch's 0.999 would remember its early size, and
# shrink the late steps to nothing.
_ADAM_DECAYS = (0.9, 0.9)
_LINE_SEARCH_EVALUATIONS = 12
_LBFGS_HISTORY = 50


def make_optimizer(name: str, latent: torch.Tensor) -> torch.optim.Optimizer:
    if name == "adam":
        return torch.optim.Adam([latent], betas=_ADAM_DECAYS, eps=1e-12)
    if name == "sgd":
        return torch.optim.SGD([latent])
    return torch.optim.LBFGS(
        [latent],
        max_iter=1,
        max_eval=_LINE_SEARCH_EVALUATIONS,
        tolerance_grad=0,
        tolerance_change=0,
        history_size=_LBFGS_HISTORY,
        line_search_fn="strong_wolfe",
    )


def optimizer_state(optimizer: torch.optim.Optimizer) -> dict[str, np.ndarray]:
    """The tensors as arrays, and under `optimizer` the JSON that says where each belongs."""
    arrays: dict[str, np.ndarray] = {}

    def set_aside(tensor: torch.Tensor) -> dict[str, str]:
        key = f"optimizer_{len(arrays)}"
        arrays[key] = tensor.detach().cpu().numpy().copy()
        return {"array": key}

    layout = json.dumps(optimizer.state_dict()["state"].get(0, {}), default=set_aside)
    return arrays | {"optimizer": np.array(layout)}


def restore_optimizer(optimizer: torch.optim.Optimizer, state: Mapping[str, np.ndarray]) -> None:
    def fetch(entry: dict[str, Any]) -> Any:
        return torch.tensor(state[entry["array"]]) if "array" in entry else entry

    restored = json.loads(str(state["optimizer"]), object_hook=fetch)
    optimizer.load_state_dict(optimizer.state_dict() | {"state": {0: restored} if restored else {}})
