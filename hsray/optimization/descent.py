"""A latent that follows the gradient, whatever maps it to a design."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch

from hsray.optimization.method import State
from hsray.optimization.objective import Iterate, Objective
from hsray.optimization.optimizers import (
    loss_scale,
    make_optimizer,
    optimizer_state,
    restore_optimizer,
    shift_remembered_gradient,
)

#: A differentiable map from a latent and a control, to a design and a penalty or None. The control
#: is whatever else may change between steps, such as beta, and must compare with `==`.
Mapper = Callable[[torch.Tensor, Any], tuple[torch.Tensor, torch.Tensor | None]]


class _Arguments(NamedTuple):
    """The control and the flattened variables at which a design was evaluated."""

    control: Any
    variables: torch.Tensor


class Descent:
    """One of torch's optimizers, which lowers the objective's loss plus the mapper's penalty."""

    #: The design that was evaluated last.
    point: Iterate

    def __init__(
        self, objective: Objective, mapper: Mapper, latent: torch.Tensor, optimizer_name: str
    ) -> None:
        """Set up the optimizer.

        Args:
            objective: The loss. Its parameters, if it has any, move together with the latent.
            mapper: Turns the latent into a design and a penalty.
            latent: The first latent, which is then changed in place.
            optimizer_name: `adam`, `sgd` or `lbfgs`.
        """
        self._objective = objective
        self._mapper = mapper
        self.latent = latent.requires_grad_()
        self._variables = [self.latent]
        if len(objective.parameters) > 0:
            self._variables.append(objective.parameters)
        self._optimizer = make_optimizer(optimizer_name, self._variables)
        self._loss_scale = loss_scale(optimizer_name)
        self._evaluated_at: _Arguments | None = None
        self._penalized_loss = 0.0
        self._gradients: list[torch.Tensor] = []

    def evaluate(self, control: Any) -> Iterate:
        """Evaluate the latent's design under a control, unless that was the last to be evaluated.

        That saves solves: an update starts where the last row of the history was taken, and a line
        search ends on the next one.
        """
        if self._is_evaluated(control):
            return self.point
        with torch.enable_grad():
            design, penalty = self._mapper(self.latent, control)
            self.point = self._objective(design)
            self._penalized_loss = self.point.loss
            # By the chain rule, this sum has the loss's gradient with respect to the latent.
            design_gradient = torch.from_numpy(self.point.gradient).to(design)
            linear_loss = (design * design_gradient).sum()
            if penalty is not None:
                linear_loss = linear_loss + penalty
                self._penalized_loss += float(penalty.detach())
            (latent_gradient,) = torch.autograd.grad(linear_loss, self.latent)
        self._gradients = [latent_gradient.contiguous(), *self.point.parameter_gradients]
        self._evaluated_at = _Arguments(control, _flattened(self._variables))
        return self.point

    def update(self, control: Any, lr: float) -> int:
        """Take one step of the optimizer.

        Args:
            control: The mapper's second argument, which stays fixed during the step.
            lr: The step size.

        Returns:
            How many points a line search tried, beyond the one that it started from.
        """
        evaluations = 0

        def loss_with_gradient() -> float:
            nonlocal evaluations
            evaluations += 1
            self.evaluate(control)
            for variable, gradient in zip(self._variables, self._gradients, strict=True):
                variable.grad = gradient * self._loss_scale
            return self._penalized_loss * self._loss_scale

        latent_before = self.latent.detach().clone()
        self._optimizer.param_groups[0]["lr"] = lr
        self._optimizer.step(loss_with_gradient)
        # A failed line search would otherwise be repeated along the same direction for ever.
        if torch.equal(latent_before, self.latent):
            self.forget()
        return evaluations - 1

    def follow_objective(self) -> Iterate:
        """Evaluate the same point under a slightly changed objective, and keep the curvature."""
        assert self._evaluated_at is not None
        control = self._evaluated_at.control
        gradients_before = self._gradients
        self._evaluated_at = None
        self.evaluate(control)
        jump = _flattened(self._gradients) - _flattened(gradients_before)
        shift_remembered_gradient(self._optimizer, self.latent, self._loss_scale * jump)
        return self.point

    def forget(self) -> None:
        """Drop the optimizer's momentum or curvature."""
        self._optimizer.state.clear()

    def reset(self) -> None:
        """Start afresh from a zero latent, as after a change of the mapper."""
        self.latent.detach().zero_()
        self._evaluated_at = None
        self.forget()

    def state(self) -> dict[str, np.ndarray]:
        """Return the latent and the optimizer's state, as plain arrays."""
        return {"latent": self.latent.numpy(force=True).copy()} | optimizer_state(self._optimizer)

    def restore(self, state: State) -> None:
        """Continue from what `state` returned. This evaluates nothing."""
        with torch.no_grad():
            self.latent.copy_(torch.tensor(state["latent"]))
        restore_optimizer(self._optimizer, state)

    def _is_evaluated(self, control: Any) -> bool:
        """Return whether `point` belongs to this control and the present variables."""
        last = self._evaluated_at
        if last is None or last.control != control:
            return False
        return torch.equal(last.variables, _flattened(self._variables))


def _flattened(tensors: list[torch.Tensor]) -> torch.Tensor:
    return torch.cat([tensor.detach().flatten() for tensor in tensors])
