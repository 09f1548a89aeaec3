"""A latent that follows the gradient, whatever maps it to a design."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from hsray.optimization.method import State
from hsray.optimization.objective import Iterate, Objective
from hsray.optimization.optimizers import make_optimizer, optimizer_state, restore_optimizer

#: From the latent, and what may change between steps, to a design and a penalty.
Mapper = Callable[[torch.Tensor, Any], tuple[torch.Tensor, torch.Tensor | None]]
# torch's L-BFGS ignores any curvature below 1e-10, and so would stall on a small loss.
_LBFGS_LOSS_SCALE = 2.0**60


class Descent:
    """One of torch's optimizers on a latent, which `mapper` turns into a design."""

    point: Iterate

    def __init__(
        self, objective: Objective, mapper: Mapper, latent: torch.Tensor, optimizer_name: str
    ) -> None:
        self._objective = objective
        self._mapper = mapper
        self.latent = latent.requires_grad_()
        self._moved = [self.latent]
        if len(objective.parameters):
            self._moved.append(objective.parameters)
        self._optimizer = make_optimizer(optimizer_name, self._moved)
        self._scale = _LBFGS_LOSS_SCALE if optimizer_name == "lbfgs" else 1.0
        self._evaluated_at: tuple[Any, torch.Tensor] | None = None
        self._total = 0.0
        self._gradients: list[torch.Tensor] = []

    def evaluate(self, control: Any) -> Iterate:
        # An update starts where the last row was taken, and a line search ends on the next one.
        last = self._evaluated_at
        if last is not None and last[0] == control and torch.equal(last[1], _joined(self._moved)):
            return self.point
        with torch.enable_grad():
            design, penalty = self._mapper(self.latent, control)
            self.point = self._objective(design)
            pull = (design * torch.from_numpy(self.point.gradient).to(design)).sum()
            (gradient,) = torch.autograd.grad(
                pull + (0 if penalty is None else penalty), self.latent
            )
        self._gradients = [gradient.contiguous(), *self.point.parameter_gradients]
        self._total = self.point.loss + (0 if penalty is None else float(penalty.detach()))
        self._evaluated_at = control, _joined(self._moved)
        return self.point

    def update(self, control: Any, lr: float) -> int:
        """Take one step, and return how many points it tried."""
        tries = -1

        def loss_with_gradient() -> float:
            nonlocal tries
            tries += 1
            self.evaluate(control)
            for moved, gradient in zip(self._moved, self._gradients, strict=True):
                moved.grad = gradient * self._scale
            return self._total * self._scale

        before = self.latent.detach().clone()
        self._optimizer.param_groups[0]["lr"] = lr
        self._optimizer.step(loss_with_gradient)
        # A failed line search would else be repeated along the same direction for ever.
        if torch.equal(before, self.latent):
            self.forget()
        return tries

    def follow_objective(self) -> Iterate:
        """Evaluate the same point under a slightly changed objective, and keep the curvature."""
        assert self._evaluated_at is not None
        control, before, self._evaluated_at = self._evaluated_at[0], self._gradients, None
        self.evaluate(control)
        # L-BFGS would else take the jump in the gradient for curvature along its last step.
        if (
            earlier := self._optimizer.state.get(self.latent, {}).get("prev_flat_grad")
        ) is not None:
            earlier += self._scale * (_joined(self._gradients) - _joined(before))
        return self.point

    def forget(self) -> None:
        self._optimizer.state.clear()

    def reset(self) -> None:
        """Start afresh from a zero latent, as after a change of the mapper."""
        self.latent.detach().zero_()
        self._evaluated_at = None
        self.forget()

    def state(self) -> dict[str, np.ndarray]:
        return {"latent": self.latent.numpy(force=True).copy()} | optimizer_state(self._optimizer)

    def restore(self, state: State) -> None:
        with torch.no_grad():
            self.latent.copy_(torch.tensor(state["latent"]))
        restore_optimizer(self._optimizer, state)


def _joined(tensors: list[torch.Tensor]) -> torch.Tensor:
    return torch.cat([tensor.detach().flatten() for tensor in tensors])
