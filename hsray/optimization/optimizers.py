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
_STATE_KEYS = ("optimizer", "optimizer_of_knobs")


def make_optimizer(name: str, moved: list[torch.Tensor]) -> torch.optim.Optimizer:
    if name == "adam":
        return torch.optim.Adam(moved, betas=_ADAM_DECAYS, eps=1e-12)
    if name == "sgd":
        return torch.optim.SGD(moved)
    return torch.optim.LBFGS(
        moved,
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

    states = optimizer.state_dict()["state"]
    layouts = {
        key: np.array(json.dumps(states.get(number, {}), default=set_aside))
        for number, key in enumerate(_STATE_KEYS)
    }
    return arrays | layouts


def restore_optimizer(optimizer: torch.optim.Optimizer, state: Mapping[str, np.ndarray]) -> None:
    def fetch(entry: dict[str, Any]) -> Any:
        return torch.tensor(state[entry["array"]]) if "array" in entry else entry

    states = (json.loads(str(state.get(key, "{}")), object_hook=fetch) for key in _STATE_KEYS)
    restored = {number: each for number, each in enumerate(states) if each}
    optimizer.load_state_dict(optimizer.state_dict() | {"state": restored})
