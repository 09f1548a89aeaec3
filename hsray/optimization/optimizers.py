"""torch's optimizers, with a state that is plain arrays and so needs no pickle.

torch's L-BFGS serves where the loss is smooth enough for a line search: in `optimizer: lbfgs`, and
for the edges of pixels. Unlike SciPy's, it takes one step at a time, and its state can be saved.
All that we assume about its insides is in this file: `loss_scale` and `shift_remembered_gradient`.
"""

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
# torch's L-BFGS ignores any curvature below 1e-10, and so would stall on a small loss.
_LBFGS_LOSS_SCALE = 2.0**60
# A checkpoint holds the state of the latent under the first key, and that of the free settings'
# parameters under the second.
_STATE_KEYS = ("optimizer", "optimizer_of_knobs")


def make_optimizer(name: str, variables: list[torch.Tensor]) -> torch.optim.Optimizer:
    """Build an optimizer whose `step` makes one update. The caller sets its step size.

    Args:
        name: `adam`, `sgd` or `lbfgs`.
        variables: The latent, and then the free settings' parameters if there are any.
    """
    if name == "adam":
        return torch.optim.Adam(variables, betas=_ADAM_DECAYS, eps=1e-12)
    if name == "sgd":
        return torch.optim.SGD(variables)
    return torch.optim.LBFGS(
        variables,
        max_iter=1,
        max_eval=_LINE_SEARCH_EVALUATIONS,
        tolerance_grad=0,
        tolerance_change=0,
        history_size=_LBFGS_HISTORY,
        line_search_fn="strong_wolfe",
    )


def loss_scale(name: str) -> float:
    """Return the factor by which to multiply the loss and gradient that this optimizer sees."""
    if name == "lbfgs":
        return _LBFGS_LOSS_SCALE
    return 1.0


def shift_remembered_gradient(
    optimizer: torch.optim.Optimizer, latent: torch.Tensor, jump: torch.Tensor
) -> None:
    """Tell L-BFGS that the gradient has jumped because the objective changed.

    It would otherwise take the jump for curvature along its last step. torch has no public way to
    say so, and starting afresh would lose all the curvature, so this writes to its private
    `prev_flat_grad`. Adam and SGD have no such entry, and are left as they are.

    Args:
        optimizer: One that `make_optimizer` built.
        latent: Its first variable, under which L-BFGS keeps all of its state.
        jump: The change of the scaled gradient of all variables, flattened.
    """
    remembered = optimizer.state.get(latent, {}).get("prev_flat_grad")
    if remembered is not None:
        remembered += jump


def optimizer_state(optimizer: torch.optim.Optimizer) -> dict[str, np.ndarray]:
    """Return an optimizer's state as plain arrays.

    Returns:
        Each tensor under `optimizer_<number>`, and for each variable a JSON text that holds its
        other values and says where each tensor belongs.
    """
    arrays: dict[str, np.ndarray] = {}

    def set_aside(tensor: torch.Tensor) -> dict[str, str]:
        """Keep a tensor among the arrays, and return the reference that replaces it in the JSON."""
        key = f"optimizer_{len(arrays)}"
        arrays[key] = tensor.detach().cpu().numpy().copy()
        return {"array": key}

    by_variable = optimizer.state_dict()["state"]
    texts = {}
    for index, key in enumerate(_STATE_KEYS):
        texts[key] = np.array(json.dumps(by_variable.get(index, {}), default=set_aside))
    return arrays | texts


def restore_optimizer(optimizer: torch.optim.Optimizer, state: Mapping[str, np.ndarray]) -> None:
    """Load what `optimizer_state` returned into an optimizer of the same kind."""

    def resolve_reference(entry: dict[str, Any]) -> Any:
        """Return the tensor to which an object of the JSON refers, or else that object."""
        if "array" in entry:
            return torch.tensor(state[entry["array"]])
        return entry

    by_variable = {}
    for index, key in enumerate(_STATE_KEYS):
        variable_state = json.loads(str(state[key]), object_hook=resolve_reference)
        if variable_state:
            by_variable[index] = variable_state
    optimizer.load_state_dict(optimizer.state_dict() | {"state": by_variable})
