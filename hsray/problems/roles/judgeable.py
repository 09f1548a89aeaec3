"""The role of a problem whose final designs get a verdict."""

from collections.abc import Iterator, Mapping
from warnings import warn

import numpy as np
import torch

from hsray.geometry.design import Design
from hsray.geometry.region import nearest_pixels
from hsray.problems.columns import AS_SOLVED, RESCORED
from hsray.problems.roles.described import DescribedProblem
from hsray.problems.roles.solvable import SolvableProblem, with_common_metrics
from hsray.problems.scores import FinalScores, Scores


class JudgeableProblem(SolvableProblem, DescribedProblem):
    """What judging a final design needs: its scores, and the reasons not to trust them."""

    #: The metrics on which the fine model must agree.
    checked_metrics: tuple[str, ...] = ()

    # Final scores

    def score(self, x: torch.Tensor | np.ndarray) -> dict[str, float]:
        """Give the metrics of `evaluate`, and again as `rescored_<metric>` from a finer solve.

        Each reason to doubt them is raised as a Python warning.
        """
        scores = self.score_by_both_models(x)
        for warning in scores.warnings:
            warn(warning, stacklevel=2)
        return scores.metrics

    def score_final(self, x: torch.Tensor) -> FinalScores:
        """Solve and score a final design by this problem's own model alone.

        Args:
            x: A design from `checked`.

        Returns:
            The loss and the problem's own metrics. A subclass may add what is too costly for
            every step, such as a spectrum over the whole band.
        """
        loss, metrics = self.score_response(x, self.solve(x))
        return FinalScores({"loss": float(loss)} | metrics)

    @torch.no_grad()
    def score_by_both_models(
        self, x: torch.Tensor | np.ndarray, fine_x: np.ndarray | None = None
    ) -> Scores:
        """Score a final design by this problem's model, and again by its fine one if it has one.

        An optimizer learns to exploit its solver's errors, and only a second solve shows that.

        Args:
            x: Pixels of this problem's `shape`.
            fine_x: The design on the fine model's pixels, where they show more than `x` does. By
                default each takes the value of the nearest pixel of `x`.

        Returns:
            The metrics by each model, the warnings, and all that the finest solve tells.
        """
        design = self.checked(x).detach()
        warnings = list(self.settings.warnings())
        if self.fine is None:
            final = self.score_final(design)
            metrics = with_common_metrics(design, final.metrics)
            warnings += self.design_warnings(design, metrics)
            return Scores({AS_SOLVED: metrics | final.over_the_band}, warnings, final)

        coarse_response = self.solve(design)
        loss, own_metrics = self.score_response(design, coarse_response)
        metrics = with_common_metrics(design, {"loss": float(loss)} | own_metrics)

        if fine_x is None:
            fine_design = self.fine.checked(nearest_pixels(design, self.fine.shape))
        else:
            fine_design = self.fine.checked(fine_x)
        final = self.fine.score_final(fine_design)

        warnings += self.design_warnings(design, metrics)
        warnings += self._disagreements(metrics, final.metrics)
        warnings += self._response_warnings(coarse_response, final.response)
        return Scores({AS_SOLVED: metrics, RESCORED: final.all_metrics}, warnings, final)

    def laid_out(self, design: Design) -> Design:
        """Return the design as its layout draws it, which is what a rule is checked on."""
        return design

    # Doubts and warnings

    def doubts(self, metrics: Mapping[str, float]) -> list[str]:
        """Say why a design cannot be called met, even if it reaches its targets.

        Args:
            metrics: The design's metrics by its finest solve.

        Returns:
            A clause for each doubt, with no full stop.
        """
        return []

    def design_warnings(self, x: torch.Tensor, metrics: Mapping[str, float]) -> Iterator[str]:
        """Yield a sentence for each reason to doubt a design's scores.

        Args:
            x: A design from `checked`.
            metrics: The metrics that `evaluate` gives it.
        """
        yield from self._metric_warnings(metrics)
        yield from self.setup_warnings()

    def setup_warnings(self) -> Iterator[str]:
        """Yield the reasons to doubt any result, which the settings alone do not show."""
        return iter(())

    def _metric_warnings(self, metrics: Mapping[str, float]) -> Iterator[str]:
        """Say what the metrics alone show to be wrong."""
        return iter(())

    def _response_warnings(self, coarse: torch.Tensor, fine: torch.Tensor | None) -> Iterator[str]:
        """Say where the two solves differ in what no metric shows."""
        return iter(())

    def _disagreements(
        self, metrics: Mapping[str, float], rescored: Mapping[str, float]
    ) -> Iterator[str]:
        """Say which of `checked_metrics` the re-score moves by more than its `agreement`.

        The agreement is absolute for a value of up to 1, and relative for a larger one.
        """
        if self.fine is None:
            return
        for name in self.checked_metrics:
            if name not in rescored:
                continue
            own = metrics[name]
            finer = rescored[name]
            agreement = self.declared_metrics[name].agreement or 0
            if abs(finer - own) > agreement * max(1, abs(own)):
                yield (
                    f"{name} is {own:.4f} ({self.model}) but {finer:.4f} when re-scored "
                    f"({self.fine.model}). Trust the second."
                )
