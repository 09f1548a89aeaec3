"""What every problem offers to the optimizer, the sweep and the report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, NamedTuple, Self
from warnings import warn

import numpy as np
import torch

from hsray.errors import InputError
from hsray.geometry.bias import MOST_SCORED_PX, biased, biased_outline
from hsray.geometry.design import Design
from hsray.geometry.projection import degree_of_binarization
from hsray.geometry.region import AnyPixels, Region, nearest_pixels
from hsray.problems.columns import AS_SOLVED, RESCORED
from hsray.problems.metrics import COMMON_METRICS, Metric, Trace
from hsray.problems.outcomes import Outcome
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.ranking import Ranking
from hsray.problems.scores import Evaluation, FinalScores, Scores
from hsray.process.corners import AS_DRAWN, Corner

#: What can be drawn beside a design.
View = Literal["field", "spectrum", "orders"]
#: A crude device that a run can start from.
CrudeShape = Literal["guide", "multimode", "taper", "bragg"]


@dataclass(frozen=True)
class Cost:
    """A coarse estimate for one core, without the interpreter and its libraries."""

    step_seconds: float
    setup_seconds: float = 0.0
    memory_bytes: int = 0


class FreeSetting(NamedTuple):
    """A number that a run optimizes with the design."""

    start: float
    least: float
    most: float


class Problem:
    """A design region, a way to solve its designs, and their loss and scores.

    Building one is cheap: costly set-up waits for `prepare` or the first solve. An answer never
    depends on what the problem solved before.
    """

    settings: ProblemSettings
    region: Region
    ranking: Ranking = Ranking()
    #: The metrics that could rank these designs, the most demanding first.
    merits: tuple[str, ...] = ("loss",)
    #: The metrics on which the fine model must agree.
    checked_metrics: tuple[str, ...] = ()
    #: The metrics that are worth a curve beside the loss.
    traced_metrics: tuple[str, ...] = ()
    views: tuple[View, ...] = ()
    shapes: tuple[CrudeShape, ...] = ()
    #: Whether a run should look between the problem's wavelengths, and add the worst.
    refines_band = False
    #: The keys are those of the settings, and also the names of metrics.
    free_settings: Mapping[str, FreeSetting] = MappingProxyType({})

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a design: it is indexed [x, y], or [mask, x, y] with several masks."""
        return self.region.design_shape

    @property
    def pixel_nm(self) -> float | None:
        """The side of a pixel. It is None when the design is not a layout."""
        return self.region.pixel_nm or None

    def checked(self, x: AnyPixels) -> torch.Tensor:
        """`x` as a double-precision tensor, once it is known to fit this problem."""
        return self.region.checked(x, f"'{self.settings.name}'")

    def solve(self, x: torch.Tensor) -> torch.Tensor:
        """The response to a checked design: all of the physics that the scores depend on.

        It is differentiable, and has the same shape in the fine model. A problem that does all of
        its work in `score_response` responds with the design itself.
        """
        return x

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        """The differentiable loss, and the problem's own metrics, of a design and its response."""
        raise NotImplementedError

    def score_final(self, x: torch.Tensor) -> FinalScores:
        """Solve and score a checked final design, by this problem's own model alone."""
        loss, metrics = self.score_response(x, self.solve(x))
        return FinalScores({"loss": float(loss)} | metrics)

    def evaluate(
        self, x: torch.Tensor | np.ndarray, defect: torch.Tensor | None = None
    ) -> Evaluation:
        """Solve and score `x` as it is: `.loss` is a differentiable tensor, `.metrics` has floats.

        A `defect`, such as the residual against a finer solve, is added to the response.
        """
        design = self.checked(x)
        response = self.solve(design)
        if defect is not None:
            response = response + defect.to(design.device)
        return self.evaluation_of(design, response)

    def evaluation_of(self, design: torch.Tensor, response: torch.Tensor) -> Evaluation:
        loss, metrics = self.score_response(design, response)
        return Evaluation(loss, _all_metrics(design, {"loss": float(loss.detach())} | metrics))

    def score(self, x: torch.Tensor | np.ndarray) -> dict[str, float]:
        """Give the metrics of `evaluate`, and again as `rescored_<metric>` from a finer solve.

        Each reason to doubt them is raised as a Python warning.
        """
        scores = self.score_twice(x)
        for warning in scores.warnings:
            warn(warning, stacklevel=2)
        return scores.metrics

    @torch.no_grad()
    def score_twice(self, x: torch.Tensor | np.ndarray, fine_x: np.ndarray | None = None) -> Scores:
        """Score a final design in the fine model too, as an optimizer learns its solver's errors.

        `fine_x` is the design on the fine model's pixels, where they show more than `x` does.
        """
        design = self.checked(x).detach()
        warnings = list(self.settings.warnings())
        if self.fine is None:
            final = self.score_final(design)
            metrics = _all_metrics(design, final.metrics)
            warnings += self.design_warnings(design, metrics)
            return Scores({AS_SOLVED: metrics | final.over_the_band}, warnings, final)
        coarse = self.solve(design)
        loss, own = self.score_response(design, coarse)
        metrics = _all_metrics(design, {"loss": float(loss)} | own)
        refined = nearest_pixels(design, self.fine.shape) if fine_x is None else fine_x
        final = self.fine.score_final(self.fine.checked(refined))
        warnings += self.design_warnings(design, metrics)
        warnings += self._disagreements(metrics, final.metrics)
        warnings += self._response_warnings(coarse, final.response)
        return Scores({AS_SOLVED: metrics, RESCORED: final.all_metrics}, warnings, final)

    @cached_property
    def fine(self) -> "Problem | None":
        """The fine model: the same device solved more finely, on the same or on smaller pixels."""
        return None

    def for_steps(self, keeps_cells: bool) -> "Problem":
        """The model that a run steps by: this one, or a quicker one on the same pixels."""
        return self

    @property
    def is_correctable(self) -> bool:
        """Whether a final score is by a better model than a step is."""
        return self.fine is not None or self.for_steps(keeps_cells=True) is not self

    def residual(self, coarse: torch.Tensor, fine: torch.Tensor) -> torch.Tensor:
        """What to add to this problem's response, so that it scores as the fine model's does."""
        return fine - coarse

    def carried(
        self, residual: torch.Tensor, measured_at: torch.Tensor, response: torch.Tensor
    ) -> torch.Tensor:
        """A residual that was measured at one response, as it holds at a nearby one."""
        return residual

    def at_corner(self, corner: Corner, x: torch.Tensor | Design) -> tuple[Self, torch.Tensor]:
        """The problem, and a design or its checked pixels, as they are fabricated at a corner."""
        region, planes = self.region, []
        if isinstance(x, Design) and not (x.has_polygons and region.guides and corner != AS_DRAWN):
            x = self.checked(x.pixels(region))
        if isinstance(x, torch.Tensor) and corner == AS_DRAWN:
            return self, x
        for place, (mask, own) in enumerate(region.by_mask.items()):
            bias = corner.width_nm(mask) / 2, corner.overlay_nm(place)
            if isinstance(x, Design):
                outline = biased_outline(own, x.outlines()[mask], *bias)
                planes.append(torch.from_numpy(outline.covered(own)))
            else:
                planes.append(biased(own, region.split(x)[place], *bias))
        return self._made_at(corner), region.stacked(planes)

    def corner(self, changes: Mapping[str, object]) -> Corner:
        """The corner that a user describes, once it is known to have a meaning for this problem."""
        if not isinstance(changes, Mapping):
            raise InputError(f"corner: should be like {{width_nm: -20}}; got {changes!r:.80}.")
        corner = Corner.of(changes, self._corner_variables())
        most_nm = 2 * MOST_SCORED_PX * self.region.pixel_nm
        for key, change in corner.changes:
            if key.startswith(("width", "overlay")) and abs(change) > most_nm:
                raise InputError(f"corner: {key} should be at most {most_nm:g}; got {change:g}.")
        return corner

    def crude_design(self, shape: CrudeShape, seed: int) -> Design:
        """One of its `shapes`, with proportions that the seed draws."""
        raise NotImplementedError

    def worst_wavelengths_nm(self, x: torch.Tensor) -> list[float]:
        """Those between its own at which a target fares clearly worse than at any of its own."""
        raise NotImplementedError

    def with_wavelengths(self, added_nm: Sequence[float]) -> "Problem":
        """The problem with these among its wavelengths, if it `refines_band`."""
        raise NotImplementedError

    def with_free(self, values: Mapping[str, Any]) -> Self:
        """The problem with each free setting as `values` has it. A tensor there gets a gradient."""
        return self

    @property
    def model(self) -> str:
        """Which approximation gives the numbers, in a few words. It is empty if there is none."""
        return ""

    @property
    def caveat(self) -> str:
        """What a verdict must say of a model that is not the whole device, like "in a 2D model"."""
        return ""

    @property
    def models(self) -> str:
        """The model, and that of the re-score."""
        return self.model + (f"; re-scored: {self.fine.model}" if self.fine else "")

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        return COMMON_METRICS

    def outcomes(self, metrics: Mapping[str, float]) -> list[Outcome]:
        """How a design with these metrics fares against each target."""
        return []

    def traces(self, metrics: Mapping[str, float]) -> list[Trace]:
        """The spectra that these metrics hold."""
        return []

    def remarks(self, metrics: Mapping[str, float]) -> list[str]:
        """Sentences on what a designer asks of such a device, beyond its targets."""
        return []

    def details(self, x: torch.Tensor | np.ndarray) -> dict[str, Any]:
        """Results that are not single numbers, ready for JSON. A grating gives its `orders`."""
        return {}

    def laid_out(self, design: Design) -> Design:
        """Give the design as its layout draws it, which is what a rule is checked on."""
        return design

    def doubts(self, metrics: Mapping[str, float]) -> list[str]:
        """Give clauses on why a design cannot be called met, if its finest solve has `metrics`."""
        return []

    def design_warnings(self, x: torch.Tensor, metrics: Mapping[str, float]) -> Iterator[str]:
        """Reasons to doubt a design to which `evaluate` gave these metrics."""
        yield from self._metric_warnings(metrics)
        yield from self.setup_warnings()

    def setup_warnings(self) -> Iterator[str]:
        """Reasons to doubt any result, which the settings alone do not show."""
        return iter(())

    def solver_warnings(self) -> list[str]:
        """What the solver has to say of its work since it was last asked."""
        return []

    def prepare(self) -> None:
        """Do the costly set-up now."""

    def cost(self) -> Cost:
        """What a step and the set-up should take."""
        return Cost(step_seconds=1e-3)

    def memory_bytes(self) -> int:
        """The memory that it takes together with its fine model."""
        return self.cost().memory_bytes + (self.fine.cost().memory_bytes if self.fine else 0)

    def _corner_variables(self) -> list[str]:
        return ["width_nm"] if self.pixel_nm else []

    def _made_at(self, corner: Corner) -> Self:
        """The problem with all but its design changed as the corner says."""
        return self

    def _disagreements(
        self, metrics: Mapping[str, float], rescored: Mapping[str, float]
    ) -> Iterator[str]:
        for name in self.checked_metrics:
            if self.fine is None or name not in rescored:
                continue
            own, finer = metrics[name], rescored[name]
            allowed = (self.declared_metrics[name].agreement or 0) * max(1, abs(own))
            if abs(finer - own) > allowed:
                yield (
                    f"{name} is {own:.4f} ({self.model}) but {finer:.4f} when re-scored "
                    f"({self.fine.model}). Trust the second."
                )

    def _response_warnings(self, coarse: torch.Tensor, fine: torch.Tensor | None) -> Iterator[str]:
        """Say where the two solves differ in what no metric shows."""
        return iter(())

    def _metric_warnings(self, metrics: Mapping[str, float]) -> Iterator[str]:
        """Say what the metrics alone show to be wrong."""
        return iter(())


def _all_metrics(design: torch.Tensor, own: dict[str, float]) -> dict[str, float]:
    """The loss, what any design tells of itself, and the problem's other metrics."""
    plain = design.detach()
    common = {
        "loss": own["loss"],
        "dob": degree_of_binarization(plain),
        "x_min": float(plain.min()),
        "x_max": float(plain.max()),
    }
    return common | own
