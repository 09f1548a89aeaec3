"""What scoring a design gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch

from hsray.problems.columns import RESCORED, Condition, as_columns
from hsray.problems.metrics import Trace
from hsray.problems.outcomes import Outcome


@dataclass(frozen=True)
class Evaluation:
    """A design's differentiable loss, and its metrics."""

    loss: torch.Tensor
    metrics: dict[str, float]


class Spectrum(NamedTuple):
    """The S-parameters of a design over a band."""

    #: The wavelengths, rising.
    wavelengths_nm: np.ndarray
    #: S, shaped (wavelengths, ports, inputs).
    scattering: np.ndarray


@dataclass(frozen=True)
class FinalScores:
    """All that one solve of a final design tells."""

    #: The loss and the other metrics, at the problem's own wavelengths.
    metrics: dict[str, float]
    #: The metrics that change once every wavelength of a range counts.
    over_the_band: dict[str, float] = field(default_factory=dict)
    #: How the design fares against each target.
    outcomes: list[Outcome] = field(default_factory=list)
    #: The spectra to draw.
    traces: list[Trace] = field(default_factory=list)
    #: The results that are not single numbers, as `Problem.details` gives them.
    details: dict[str, Any] = field(default_factory=dict)
    #: The response, as `Problem.solve` gives it, if the problem keeps it.
    response: torch.Tensor | None = None
    #: S wherever the targets were judged.
    spectrum: Spectrum | None = None

    @property
    def all_metrics(self) -> dict[str, float]:
        """The metrics, each over as much of the band as counts."""
        return self.metrics | self.over_the_band


@dataclass(frozen=True)
class Scores:
    """One design's scores, by the problem's own model and by its fine one."""

    #: The metrics by the condition under which they were measured.
    by_condition: dict[Condition, dict[str, float]]
    #: Reasons not to trust the metrics.
    warnings: list[str]
    #: What the finest solve of the design tells.
    final: FinalScores

    @property
    def metrics(self) -> dict[str, float]:
        """The metrics under the names of their columns."""
        return as_columns(self.by_condition)


def finest(metrics: Mapping[str, float]) -> dict[str, float]:
    """Return the metrics with each re-score in place of the run's own value.

    Args:
        metrics: One design's metrics, of which some may be named `rescored_<metric>`.

    Returns:
        A copy in which each `<metric>` has the value of its re-score, unless that is NaN.
    """
    finest_metrics = dict(metrics)
    for name, value in RESCORED.metrics(metrics).items():
        if not math.isnan(value):
            finest_metrics[name] = value
    return finest_metrics
