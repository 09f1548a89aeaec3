"""What every problem offers to the optimizer, the sweep and the report."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import torch
from pydantic import PrivateAttr

from hsray.errors import InputError
from hsray.problems.metrics import COMMON_METRICS, Metric, Outcome, Trace
from hsray.projection import Symmetry, degree_of_binarization
from hsray.ranking import RESCORED, Ranking
from hsray.settings import Settings

#: What can be drawn beside a design.
View = Literal["field", "spectrum", "orders"]


class ProblemSettings(Settings):
    """A problem's own settings. Checking them catches all bad input, and does no set-up."""

    name: str
    """Which problem."""

    _derived: tuple[tuple[str, Any], ...] = PrivateAttr(())

    def run_defaults(self) -> dict[str, Any]:
        """Run settings that suit this problem, used where the user gives none."""
        return {}

    def derive(self) -> dict[str, Any]:
        """The defaults that follow from the other settings, as a padding does from the modes."""
        return {}

    def completed(self) -> Self:
        """With the derived default of each key that the user left out."""
        derived = self.derive()
        left_out = {k: v for k, v in derived.items() if k not in self.model_fields_set}
        complete = self.model_copy(update=left_out)
        complete.model_fields_set.difference_update(left_out)
        complete._derived = tuple(derived.items())
        return complete

    @property
    def derived_defaults(self) -> dict[str, Any]:
        return dict(self._derived)

    def faults(self) -> Iterator[str]:
        """Why the problem cannot be solved, each starting with its key."""
        return iter(())

    def slips(self) -> Iterator[str]:
        """Why it cannot be what the user meant. A stored trial is not asked, so it still opens."""
        return iter(())

    def run_faults(self) -> Iterator[str]:
        """Why it can be scored, but not optimized."""
        return iter(())

    def cautions(self) -> Iterator[str]:
        """Reasons to doubt any result of these settings."""
        return iter(())


@dataclass(frozen=True)
class Evaluation:
    """A design's differentiable loss, and its metrics."""

    loss: torch.Tensor
    metrics: dict[str, float]


@dataclass(frozen=True)
class Verdict:
    """A final design's metrics, re-scores included."""

    metrics: dict[str, float]
    #: Reasons not to trust the metrics.
    doubts: list[str]
    #: Where the design falls short of what the user asked for.
    misses: list[str]


@dataclass(frozen=True)
class Cost:
    """A rough estimate for one core, without the interpreter and its libraries."""

    step_seconds: float
    setup_seconds: float = 0.0
    memory_bytes: int = 0


class FreeSetting(NamedTuple):
    """A number that a run optimizes with the design."""

    start: float
    least: float
    most: float


class Problem:
    """A design's shape, loss and scores.

    Building one is cheap: costly set-up waits for `prepare` or the first solve. An answer never
    depends on what the problem solved before.
    """

    settings: ProblemSettings
    #: Of a design, indexed [x, y].
    shape: tuple[int, ...]
    ranking: Ranking = Ranking()
    #: The metrics that could rank these designs, the most demanding first.
    merits: tuple[str, ...] = ("loss",)
    #: Those on which the twin must agree.
    checked_metrics: tuple[str, ...] = ()
    #: Those worth a curve beside the loss.
    traced_metrics: tuple[str, ...] = ()
    views: tuple[View, ...] = ()
    periodic: bool = False
    #: Whether `with_surroundings` knows what lies outside, so that the joints can be judged.
    has_surroundings: bool = False
    #: The side of a pixel. None when the design is not a layout, and so has no feature size.
    pixel_nm: float | None = None
    #: What a run imposes. `evaluate` takes any design.
    symmetry: Symmetry = "none"
    #: 0 or 1 where a run may not change the pixel, NaN elsewhere; None when all are free.
    fixed_pixels: np.ndarray | None = None
    #: By the name of the setting, which is also that of a metric.
    free_settings: Mapping[str, FreeSetting] = MappingProxyType({})

    def with_free(self, values: Mapping[str, Any]) -> Self:
        """With each free setting as `values` has it. A tensor there gets a gradient."""
        return self

    def evaluate(
        self, x: torch.Tensor | np.ndarray, defect: torch.Tensor | None = None
    ) -> Evaluation:
        """Simulate design `x` as it is: `.loss` is a differentiable tensor, `.metrics` has floats.

        A `defect` is added to its response.
        """
        design = self.checked(x)
        if defect is None:
            loss, metrics = self.simulate(design)
        else:
            loss, metrics = self.rate(design, self.response(design) + defect.to(design.device))
        plain = design.detach()
        common = {
            "loss": float(loss.detach()),
            "dob": degree_of_binarization(plain),
            "x_min": float(plain.min()),
            "x_max": float(plain.max()),
        }
        return Evaluation(loss, common | metrics)

    def score(self, x: torch.Tensor | np.ndarray) -> dict[str, float]:
        """The metrics of `evaluate`, and again as `rescored_<metric>` from a finer solve.

        Each reason to doubt them is raised as a Python warning.
        """
        verdict = self.judge(x)
        for doubt in verdict.doubts:
            warnings.warn(doubt, stacklevel=2)
        return verdict.metrics

    @torch.no_grad()
    def judge(self, x: torch.Tensor | np.ndarray, for_twin: np.ndarray | None = None) -> Verdict:
        """Score a final design, on the twin too: an optimizer learns its own solver's errors.

        `for_twin` is the design on the twin's pixels, where they show more of it than `x` does.
        """
        design = self.checked(x).detach()
        metrics = self.evaluate(design).metrics
        doubts = [*self.settings.cautions(), *self.doubts(design, metrics)]
        if self.twin:
            fine = refined(design, self.twin.shape) if for_twin is None else for_twin
            loss, finer = self.twin.simulate(self.twin.checked(fine))
            metrics |= {RESCORED + k: v for k, v in ({"loss": float(loss)} | finer).items()}
            doubts += self._disagreements(metrics, self.twin)
        missed = [o for o in self.outcomes(finest(metrics)) if o.is_asked and o.slack < 0]
        listed = "; ".join(f"{o.label} is {o.text(o.value)}, not {o.wanted}" for o in missed)
        return Verdict(
            metrics, doubts, [f"the design misses its windows: {listed}."] * bool(missed)
        )

    @cached_property
    def twin(self) -> "Problem | None":
        """The same device solved more finely, on the same pixels or on whole fractions of them."""
        return None

    @property
    def size_nm(self) -> tuple[float, ...]:
        """Of a layout's design region, along each axis."""
        if self.pixel_nm is None:
            raise InputError(
                f"'{self.settings.name}' has no pixel size, which GDS needs. Use CSV, NPY or PNG."
            )
        return tuple(count * self.pixel_nm for count in self.shape)

    @property
    def model(self) -> str:
        """Which approximation gives the numbers, in a few words. Empty if there is none."""
        return ""

    @property
    def models(self) -> str:
        """With that of the re-score."""
        return self.model + (f"; re-scored: {self.twin.model}" if self.twin else "")

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        return COMMON_METRICS

    def _disagreements(self, metrics: Mapping[str, float], twin: "Problem") -> Iterator[str]:
        for name in self.checked_metrics:
            own, finer = metrics[name], metrics[RESCORED + name]
            allowed = (self.declared_metrics[name].agreement or 0) * max(1, abs(own))
            if abs(finer - own) > allowed:
                yield (
                    f"{name} is {own:.4f} ({self.model}) but {finer:.4f} when re-scored "
                    f"({twin.model}). Trust the second."
                )

    def checked(self, x: torch.Tensor | np.ndarray) -> torch.Tensor:
        """`x` as a double-precision tensor, once it is known to fit this problem."""
        design = x if isinstance(x, torch.Tensor) else torch.from_numpy(np.array(x, order="C"))
        if tuple(design.shape) != self.shape:
            raise InputError(
                f"the design has shape {tuple(design.shape)}, "
                f"but '{self.settings.name}' needs {self.shape}."
            )
        if design.is_complex():
            raise InputError("the design is complex; only real numbers are allowed.")
        finite = torch.isfinite(design)
        if not finite.all():
            where = (~finite).nonzero()[0].tolist()
            raise InputError(f"the design has NaN or infinity at {where}; all must be finite.")
        return design.double()

    def simulate(self, x: torch.Tensor) -> tuple[torch.Tensor, dict[str, float]]:
        """The loss and the problem's own metrics, for a design that passed `checked`.

        A problem overrides this, or else `response` and `rate`, which a twin needs.
        """
        return self.rate(x, self.response(x))

    def response(self, x: torch.Tensor) -> torch.Tensor:
        """All of the physics that the scores depend on, shaped like the twin's."""
        raise NotImplementedError

    def rate(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        raise NotImplementedError

    def defect(self, rough: torch.Tensor, fine: torch.Tensor) -> torch.Tensor:
        """What to add to this problem's response, to score as the twin's does."""
        return fine - rough

    def prepare(self) -> None:
        """Do the costly set-up now."""

    def cost(self) -> Cost:
        """What a step and the set-up should take."""
        return Cost(step_seconds=1e-3)

    def memory_bytes(self) -> int:
        """With the twin's."""
        return self.cost().memory_bytes + (self.twin.cost().memory_bytes if self.twin else 0)

    def doubts(self, x: torch.Tensor, metrics: Mapping[str, float]) -> Iterator[str]:
        """Cheap checks on a design to which `evaluate` gave these metrics."""
        return iter(())

    def outcomes(self, metrics: Mapping[str, float]) -> list[Outcome]:
        """How a design with these metrics fares against each target."""
        return []

    def traces(self, metrics: Mapping[str, float]) -> list[Trace]:
        """The spectra that these metrics hold."""
        return []

    def solver_notes(self) -> list[str]:
        """What the solver has to say of its work since it was last asked."""
        return []

    def details(self, x: torch.Tensor | np.ndarray) -> dict[str, Any]:
        """Results that are not single numbers, ready for JSON. A grating gives its `orders`."""
        return {}

    def covers_the_region_of(self, other: "Problem") -> bool:
        if self.pixel_nm is None or other.pixel_nm is None:
            return self.shape == other.shape
        return np.allclose(self.size_nm, other.size_nm, rtol=1e-9)

    def with_fixed_pixels(self, x: torch.Tensor) -> torch.Tensor:
        if self.fixed_pixels is None:
            return x
        fixed = torch.from_numpy(self.fixed_pixels).to(x)
        return torch.where(fixed.isnan(), x, fixed)

    def with_surroundings(self, x: np.ndarray, margin_px: int) -> np.ndarray:
        """`x` inside `margin_px` pixels of what lies round it."""
        return np.pad(x, margin_px, mode="wrap" if self.periodic else "edge")


def refined(x: torch.Tensor, shape: tuple[int, ...]) -> torch.Tensor:
    """The same squares, each cut into smaller ones."""
    for axis, (old, new) in enumerate(zip(x.shape, shape, strict=True)):
        x = x.repeat_interleave(new // old, dim=axis)
    return x


def finest(metrics: Mapping[str, float]) -> dict[str, float]:
    """With each re-score in place of the run's own."""
    finer = {k.removeprefix(RESCORED): v for k, v in metrics.items() if k.startswith(RESCORED)}
    return {**metrics, **{name: value for name, value in finer.items() if not math.isnan(value)}}
