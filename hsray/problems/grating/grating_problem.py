"""A grating's loss, its scores, and the second solve that checks them."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from statistics import fmean
from typing import Any, Self

import numpy as np
import torch

from hsray.errors import SolverError
from hsray.geometry.region import Region
from hsray.problems.columns import Condition
from hsray.problems.grating.grating_settings import GratingSettings
from hsray.problems.grating.losses import splitter_loss, splitter_scores, worst_loss
from hsray.problems.metrics import COMMON_METRICS, Metric
from hsray.problems.problem import Problem
from hsray.problems.ranking import Ranking
from hsray.problems.roles.solvable import Cost, FreeSetting
from hsray.problems.scores import FinalScores
from hsray.process.corners import AS_DRAWN, Corner
from hsray.solvers.rcwa import (
    Grating,
    diffract,
    fewest_pixels,
    shared_symmetry,
    symmetry_under_illumination,
    unresolved_share,
)

_METRICS = COMMON_METRICS | {
    "score": Metric("efficiency × (1 − U)", maximize=True),
    "uniformity_error": Metric("uniformity error", unit="share", maximize=False, agreement=0.02),
    "efficiency": Metric("efficiency", unit="share", maximize=True, agreement=0.01),
    "zeroth_order": Metric("zeroth order", unit="share"),
    "reflection": Metric("reflection", unit="share", maximize=False),
    "absorption": Metric("absorption", unit="share"),
    "thickness_nm": Metric("thickness", unit="nm"),
    "n_material": Metric("index of the material"),
    "n_gap": Metric("index of the gaps"),
}
# A response ends in this many totals: the zeroth order, the reflection and the absorption.
_TOTAL_COUNT = 3
# How each field of a `Grating` is written, where it sets one illumination apart from another.
_LABEL_FORMATS = {"wavelength_nm": "{:g} nm", "polar_deg": "{:g} deg", "polarization": "{}"}
# The share of a pattern's variance that may lie outside the truncation without a warning. Designs
# whose two solves agree leave under a fifth there.
_MOST_UNRESOLVED_SHARE = 0.3
_INDEX_ROUNDING = 1e-3
# The fine model has at least this many times the fewest pixels that its orders need, so that the
# pixels' covered areas show an outline's edges.
_FINE_OVERSAMPLING = 3
_UNKNOWNS_PER_ORDER = {"none": 2, "centro": 1, "mirror_x": 1, "mirror_y": 1, "mirror_xy": 0.5}


class GratingProblem(Problem):
    """One period of a grating, which is solved under each of its illuminations.

    Attributes:
        gratings: What the solver is given for each wavelength, angle and polarization.
        targets: The target orders, as rows (m, n): the transmitted, then the reflected, each
            sorted.
        target_weights: The relative power that each target should get, with a mean of 1.
    """

    settings: GratingSettings
    merits = ("score", "uniformity_error", "efficiency")
    checked_metrics = ("uniformity_error", "efficiency")
    traced_metrics = ("uniformity_error",)
    views = ("orders",)

    def __init__(
        self, settings: GratingSettings, is_fine: bool = False, corner: Corner = AS_DRAWN
    ) -> None:
        """Describe the problem. Nothing is solved yet.

        Args:
            settings: The checked settings.
            is_fine: Whether this is the fine model, which re-scores a final design.
            corner: Its change of the material's index is applied. A change of the thickness must
                be in `settings` already.
        """
        self.settings = settings
        self._is_fine = is_fine
        self._corner = corner
        if is_fine:
            self.gratings = settings.rescoring_gratings()
        else:
            self.gratings = settings.gratings()
        self._orders = self.gratings[0].orders
        self.region = self._design_region()
        self.ranking = Ranking(Condition(rescored=settings.rescore).column("score"), maximize=True)

        if settings.thickness_range_nm:
            least_nm, most_nm = settings.thickness_range_nm
            thickness = FreeSetting(start=settings.thickness_nm, least=least_nm, most=most_nm)
            self.free_settings = {"thickness_nm": thickness}
        #: The thickness as a tensor, while a run wants the gradient by it.
        self._differentiable_thickness_nm: torch.Tensor | None = None

        targets = settings.targets()
        self.targets = targets.orders
        self.target_weights = targets.weights
        self._target_indices = targets.indices_in(self._orders)
        self._weight_maps = torch.from_numpy(targets.weight_maps())

    def with_free(self, values: Mapping[str, Any]) -> Self:
        """Return the problem at the `thickness_nm` in `values`. A tensor there gets a gradient."""
        if not self.free_settings or "thickness_nm" not in values:
            return self
        thickness_tensor = torch.as_tensor(values["thickness_nm"], dtype=torch.float64)
        thickness_nm = float(thickness_tensor.detach())

        changed = copy.copy(self)
        # A fine model that is already cached has the old thickness.
        vars(changed).pop("fine", None)
        changed.settings = self.settings.model_copy(update={"thickness_nm": thickness_nm})
        changed.gratings = [replace(each, thickness_nm=thickness_nm) for each in self.gratings]
        if thickness_tensor.requires_grad:
            changed._differentiable_thickness_nm = thickness_tensor
        else:
            changed._differentiable_thickness_nm = None
        return changed

    def solve(self, x: torch.Tensor) -> torch.Tensor:
        """Solve a design under every illumination.

        Args:
            x: The design, shaped (x, y), with 0 for a gap and 1 for the material.

        Returns:
            Shares of the incident power, shaped (illuminations, targets + 3). After the targets
            come the transmitted zeroth order, all the reflected light, and all that is absorbed.
        """
        return self._response_of(self._order_powers(x))

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        """Return the loss and the metrics, each combined over the illuminations.

        Args:
            x: The design, shaped (x, y).
            response: What `solve` returns for it.
        """
        settings = self.settings
        weights = response.new_tensor(self.target_weights)
        target_powers = response[:, :-_TOTAL_COUNT]
        losses = splitter_loss(settings.loss, target_powers, weights, settings.efficiency_weight)
        takes_worst = settings.combine == "worst" and len(losses) > 1
        if takes_worst:
            loss = worst_loss(settings.loss, losses)
        else:
            loss = losses.mean()

        by_illumination = [self._illumination_metrics(row, weights) for row in response.detach()]
        metrics = _combined_metrics(by_illumination, takes_worst)
        # A single illumination has no label, and so no columns of its own.
        for own_metrics, label in zip(by_illumination, self._illumination_labels, strict=False):
            for name in self.checked_metrics:
                metrics[_illumination_column(name, label)] = own_metrics[name]

        if not self._is_fine:
            metrics["n_material"] = self.index_at(float(x.detach().max()))
            metrics["n_gap"] = self.index_at(float(x.detach().min()))
            for name in self.free_settings:
                metrics[name] = getattr(settings, name)
        return loss, metrics

    def score_final(self, x: torch.Tensor) -> FinalScores:
        """Score a final design, and list its orders as `details` does, from one solve."""
        powers = self._order_powers(x)
        loss, metrics = self.score_response(x, self._response_of(powers))
        return FinalScores({"loss": float(loss)} | metrics, details=self._listed_orders(powers))

    def details(self, x: torch.Tensor | np.ndarray) -> dict[str, Any]:
        """Solve a design, and list the efficiency of each order.

        Args:
            x: The design, shaped (x, y).

        Returns:
            `orders`, which are the targets, and `stray_orders`, the other kept orders that are
            transmitted. Each entry has `m`, `n` and an `efficiency`, which is the mean over the
            illuminations. A reflected order's entry also has `reflected`.
        """
        return self._listed_orders(self._order_powers(self.checked(x).detach()))

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        """The meaning of each metric, with those of the single illuminations."""
        declared = dict(_METRICS)
        for name in self.checked_metrics:
            metric = _METRICS[name]
            columns = {
                label: _illumination_column(name, label) for label in self._illumination_labels
            }
            declared[name] = replace(metric, parts=columns)
            for label, column in columns.items():
                declared[column] = replace(metric, label=f"{metric.label} at {label}")
        return declared

    @cached_property
    def fine(self) -> "GratingProblem | None":
        """The model that re-scores a final design, if this one has one."""
        if self._is_fine or not self.settings.rescore:
            return None
        return GratingProblem(self.settings, is_fine=True, corner=self._corner)

    @property
    def model(self) -> str:
        return f"{self.gratings[0].terms} terms, {self.gratings[0].formulation}"

    def design_warnings(self, x: torch.Tensor, metrics: Mapping[str, float]) -> Iterator[str]:
        """Warn of an index that cannot be made, and of a pattern that the orders cannot show."""
        yield from self._metric_warnings(metrics)
        # Two truncations that both miss the pattern agree, and both are wrong.
        finest = (self.fine or self).gratings[0]
        share = unresolved_share(x, finest.orders)
        if share > _MOST_UNRESOLVED_SHARE:
            yield (
                f"{share:.0%} of the pattern's spectrum lies outside the truncation of "
                f"{finest.terms} terms, so no score can be trusted. Use more terms, coarser "
                "features, or a period that holds the pattern only once."
            )

    def cost(self) -> Cost:
        """Estimate a step's time and memory, by formulas that are fitted to the default element."""
        settings = self.settings
        step_seconds = 0.0
        memory_bytes = 0.0
        for grating in self.gratings:
            symmetry = symmetry_under_illumination(settings.symmetry, grating)
            side = _UNKNOWNS_PER_ORDER[symmetry] * len(self._orders)
            has_complex_matrices = grating.polar_deg != 0 or settings.k_material > 0
            if has_complex_matrices:
                reals_per_entry = 2
            else:
                reals_per_entry = 1
            # Each pole of the tangent adds a product or a solve.
            poles = 4 + 1.6 * self.index_at(1) * settings.thickness_nm / grating.wavelength_nm
            if grating.formulation == "vector":
                products = poles + 9
            else:
                products = poles + 6
            product_seconds = 4.5e-11 * products * side**3 * reals_per_entry**2
            step_seconds += 0.004 + product_seconds + 1e-7 * side**2
            stored_matrices = 28 + poles / 4
            memory_bytes += 8 * stored_matrices * side**2 * reals_per_entry
        return Cost(step_seconds=step_seconds, memory_bytes=int(memory_bytes))

    def index_at(self, x: float) -> float:
        """Return the real refractive index of a pixel of value `x`, at the first wavelength.

        Where a lossless permittivity is negative, so is the index that is returned.
        """
        permittivity = self.permittivity(x)
        absorbs = self.settings.k_material > 0 and x > 0
        if absorbs:
            return (permittivity**0.5).real
        return math.copysign(math.sqrt(abs(permittivity.real)), permittivity.real)

    def permittivity(self, x: Any, wavelength_nm: float | None = None) -> Any:
        """Return the relative permittivity gap + x * (material - gap) of design values.

        Args:
            x: A number, an array or a tensor.
            wavelength_nm: The wavelength in vacuum. By default it is the first one.

        Returns:
            The permittivities, in the type and shape of `x`. They are complex if the material
            absorbs.
        """
        if wavelength_nm is None:
            wavelength_nm = self.gratings[0].wavelength_nm
        gap, material = self.settings.pattern_permittivities(wavelength_nm, self._corner["index"])
        return gap + x * (material - gap)

    def _corner_variables(self) -> list[str]:
        return ["width_nm", "thickness_nm", "index"]

    def _problem_at_corner(self, corner: Corner) -> Self:
        changes_the_layer = corner["thickness_nm"] != 0 or corner["index"] != 0
        if not changes_the_layer:
            return self
        thickness_nm = self.settings.thickness_nm + corner["thickness_nm"]
        if thickness_nm <= 0:
            raise SolverError("nothing is left of the patterned layer.")
        settings = self.settings.model_copy(update={"thickness_nm": thickness_nm})
        return type(self)(settings, self._is_fine, corner)

    def _metric_warnings(self, metrics: Mapping[str, float]) -> Iterator[str]:
        for name in ("n_gap", "n_material"):
            may_be_metal = name == "n_material" and self.settings.k_material > 0
            if metrics[name] < 1 - _INDEX_ROUNDING and not may_be_metal:
                yield f"{name} is {metrics[name]:.3f}: an index below 1 cannot be made."

    def _design_region(self) -> Region:
        """Return one period. The fine model cuts each pixel into equal parts, where it has to."""
        shape = np.array(self.settings.shape)
        is_patterned_axis = shape > 1
        if self._is_fine:
            cuts_wanted = _FINE_OVERSAMPLING * fewest_pixels(self._orders) / shape
            shape[is_patterned_axis] *= math.ceil(cuts_wanted[is_patterned_axis].max())
        periods_nm = self.gratings[0].periods_nm
        pixel_sides_nm = (periods_nm / shape)[is_patterned_axis]
        return Region(
            shape=tuple(shape.tolist()),
            pixel_nm=float(pixel_sides_nm.min()),
            size_nm=tuple(periods_nm.tolist()),
            symmetry=self.settings.symmetry,
            periodic=True,
        )

    def _order_powers(self, x: torch.Tensor) -> torch.Tensor:
        """Return a row for each illumination: all transmitted efficiencies, then all reflected."""
        return torch.stack([self._order_powers_under(x, grating) for grating in self.gratings])

    def _order_powers_under(self, x: torch.Tensor, grating: Grating) -> torch.Tensor:
        pattern = self.permittivity(x, grating.wavelength_nm)
        if pattern.requires_grad:
            # Only a symmetry that the loss has too leaves the gradient whole.
            symmetry = shared_symmetry(pattern, *self._weight_maps)
        else:
            symmetry = shared_symmetry(pattern)
        result = diffract(pattern, grating, symmetry, self._differentiable_thickness_nm)
        return torch.cat([result.transmitted, result.reflected])

    def _response_of(self, order_powers: torch.Tensor) -> torch.Tensor:
        """Reduce the powers of all orders to what `solve` returns."""
        order_count = len(self._orders)
        zeroth_order = order_powers[:, order_count // 2]
        reflection = order_powers[:, order_count:].sum(dim=1)
        absorption = 1 - order_powers.sum(dim=1)
        target_powers = order_powers[:, self._target_indices]
        totals = torch.stack([zeroth_order, reflection, absorption], dim=1)
        return torch.cat([target_powers, totals], dim=1)

    def _illumination_metrics(self, row: torch.Tensor, weights: torch.Tensor) -> dict[str, float]:
        """Return the metrics of one row of a response."""
        zeroth_order, reflection, absorption = row[-_TOTAL_COUNT:].tolist()
        metrics = splitter_scores(row[:-_TOTAL_COUNT], weights)
        metrics["zeroth_order"] = zeroth_order
        metrics["reflection"] = reflection
        if self.settings.absorbs:
            metrics["absorption"] = absorption
        return metrics

    @cached_property
    def _illumination_labels(self) -> list[str]:
        """What sets each illumination apart, such as "920 nm, s". Empty if there is only one."""
        varied_fields = []
        for field in _LABEL_FORMATS:
            values = {getattr(grating, field) for grating in self.gratings}
            if len(values) > 1:
                varied_fields.append(field)
        if not varied_fields:
            return []
        return [_illumination_label(grating, varied_fields) for grating in self.gratings]

    def _listed_orders(self, order_powers: torch.Tensor) -> dict[str, Any]:
        """Turn the powers of all orders into what `details` returns."""
        order_count = len(self._orders)
        efficiencies = order_powers.mean(dim=0).tolist()

        def entry(index: int) -> dict[str, Any]:
            m, n = self._orders[index % order_count].tolist()
            described = {"m": m, "n": n, "efficiency": efficiencies[index]}
            if index >= order_count:
                described["reflected"] = True
            return described

        propagates = np.any([grating.transmits(self._orders) for grating in self.gratings], axis=0)
        stray_indices = np.setdiff1d(np.flatnonzero(propagates), self._target_indices)
        return {
            "orders": [entry(index) for index in self._target_indices],
            "stray_orders": [entry(index) for index in stray_indices],
        }


def _combined_metrics(
    by_illumination: list[dict[str, float]], takes_worst: bool
) -> dict[str, float]:
    """Return each metric's worst value or its mean. One with no better way is always a mean."""
    combined = {}
    for name in by_illumination[0]:
        values = [metrics[name] for metrics in by_illumination]
        maximize = _METRICS[name].maximize
        if not takes_worst or maximize is None:
            combined[name] = fmean(values)
        elif maximize:
            combined[name] = min(values)
        else:
            combined[name] = max(values)
    return combined


def _illumination_label(grating: Grating, fields: list[str]) -> str:
    return ", ".join(_LABEL_FORMATS[field].format(getattr(grating, field)) for field in fields)


def _illumination_column(name: str, label: str) -> str:
    """Return the column of a metric under one illumination, such as `efficiency_920nm_s`."""
    suffix = label.replace(", ", "_").replace(" ", "")
    return f"{name}_{suffix}"
