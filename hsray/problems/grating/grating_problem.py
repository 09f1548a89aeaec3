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
from hsray.problems.problem import Cost, FreeSetting, Problem
from hsray.problems.ranking import Ranking
from hsray.problems.scores import FinalScores
from hsray.process.corners import AS_DRAWN, Corner
from hsray.solvers.rcwa import (
    Grating,
    diffract,
    fewest_pixels,
    kept_by_the_light,
    shared_symmetry,
    unresolved_share,
)

_METRICS = COMMON_METRICS | {
    "score": Metric("efficiency × (1 − U)", maximize=True),
    "uniformity_error": Metric("uniformity error", "share", False, agreement=0.02),
    "efficiency": Metric("efficiency", "share", True, agreement=0.01),
    "zeroth_order": Metric("zeroth order", "share"),
    "reflection": Metric("reflection", "share", False),
    "absorption": Metric("absorption", "share"),
    "thickness_nm": Metric("thickness", "nm"),
    "n_material": Metric("index of the material"),
    "n_gap": Metric("index of the gaps"),
}
# Of the pattern's variance. Designs whose two solves agree leave under a fifth outside.
_MOST_UNRESOLVED_SHARE = 0.3
_INDEX_ROUNDING = 1e-3
# Over the fewest pixels that its orders need, so that covered areas show an outline's edges.
_FINE_OVERSAMPLING = 3
_UNKNOWNS_PER_ORDER = {"none": 2, "centro": 1, "mirror_x": 1, "mirror_y": 1, "mirror_xy": 0.5}


class GratingProblem(Problem):
    """One period of a grating, which is solved under each of its illuminations."""

    settings: GratingSettings
    merits = ("score", "uniformity_error", "efficiency")
    checked_metrics = ("uniformity_error", "efficiency")
    traced_metrics = ("uniformity_error",)
    views = ("orders",)

    def __init__(
        self, settings: GratingSettings, is_fine: bool = False, corner: Corner = AS_DRAWN
    ) -> None:
        self._corner = corner
        self.settings = settings
        #: One for each wavelength, angle and polarization.
        self.gratings = settings.rescoring_gratings() if is_fine else settings.gratings()
        self._is_fine = is_fine
        self._orders = self.gratings[0].orders
        wanted = (_FINE_OVERSAMPLING * fewest_pixels(self._orders) / settings.shape)[
            np.array(settings.shape) > 1
        ]
        cuts = math.ceil(wanted.max()) if is_fine else 1
        shape = tuple(count * cuts if count > 1 else 1 for count in settings.shape)
        size_nm = tuple(self.gratings[0].periods_nm.tolist())
        pixel_nm = min(nm / count for nm, count in zip(size_nm, shape, strict=True) if count > 1)
        self.region = Region(shape, pixel_nm, size_nm, settings.symmetry, periodic=True)
        self.ranking = Ranking(Condition(rescored=settings.rescore).column("score"), maximize=True)
        if settings.thickness_range_nm:
            free = FreeSetting(settings.thickness_nm, *settings.thickness_range_nm)
            self.free_settings = {"thickness_nm": free}
        self._thickness_nm: torch.Tensor | None = None
        self._targets = settings.targets()
        #: Rows (m, n): the transmitted ones, then the reflected ones, each sorted.
        self.targets = self._targets.orders
        self.target_weights = self._targets.weights
        self._places = self._targets.places_in(self._orders)
        self._weight_maps = torch.from_numpy(self._targets.weight_maps())

    def with_free(self, values: Mapping[str, Any]) -> Self:
        if not self.free_settings or "thickness_nm" not in values:
            return self
        thickness_nm = torch.as_tensor(values["thickness_nm"], dtype=torch.float64)
        changed = copy.copy(self)
        vars(changed).pop("fine", None)
        plain: dict[str, Any] = {"thickness_nm": float(thickness_nm.detach())}
        changed.settings = self.settings.model_copy(update=plain)
        changed.gratings = [replace(grating, **plain) for grating in self.gratings]
        changed._thickness_nm = thickness_nm if thickness_nm.requires_grad else None
        return changed

    def _corner_variables(self) -> list[str]:
        return ["width_nm", "thickness_nm", "index"]

    def _made_at(self, corner: Corner) -> Self:
        if not (corner["thickness_nm"] or corner["index"]):
            return self
        thickness_nm = self.settings.thickness_nm + corner["thickness_nm"]
        if thickness_nm <= 0:
            raise SolverError("nothing is left of the patterned layer.")
        settings = self.settings.model_copy(update={"thickness_nm": thickness_nm})
        return type(self)(settings, self._is_fine, corner)

    def solve(self, x: torch.Tensor) -> torch.Tensor:
        """A row for each grating: the targets, the zeroth order, and all reflected and absorbed."""
        return self._response_of(self._all_powers(x))

    def score_final(self, x: torch.Tensor) -> FinalScores:
        powers = self._all_powers(x)
        loss, metrics = self.score_response(x, self._response_of(powers))
        return FinalScores({"loss": float(loss)} | metrics, details=self._orders_in(powers))

    def _all_powers(self, x: torch.Tensor) -> torch.Tensor:
        return torch.stack([self._powers(x, grating) for grating in self.gratings])

    def _response_of(self, powers: torch.Tensor) -> torch.Tensor:
        count = len(self._orders)
        totals = [powers[:, count // 2], powers[:, count:].sum(dim=1), 1 - powers.sum(dim=1)]
        return torch.cat([powers[:, self._places], torch.stack(totals, dim=1)], dim=1)

    def score_response(
        self, x: torch.Tensor, response: torch.Tensor
    ) -> tuple[torch.Tensor, dict[str, float]]:
        settings, weights = self.settings, response.new_tensor(self._targets.weights)
        losses = splitter_loss(settings.loss, response[:, :-3], weights, settings.efficiency_weight)
        is_worst = settings.combine == "worst" and len(losses) > 1
        names = ["zeroth_order", "reflection"]
        if settings.absorbs:
            names.append("absorption")
        illuminations = [
            splitter_scores(row[:-3], weights) | dict(zip(names, row[-3:].tolist(), strict=False))
            for row in response.detach()
        ]
        worst: dict[bool | None, Any] = {True: min, False: max} if is_worst else {}
        metrics = {
            name: worst.get(_METRICS[name].maximize, fmean)([each[name] for each in illuminations])
            for name in illuminations[0]
        }
        for each, label in zip(illuminations, self._illumination_labels, strict=False):
            metrics |= {_column(name, label): each[name] for name in self.checked_metrics}
        if not self._is_fine:
            low, high = (float(value) for value in x.detach().aminmax())
            metrics |= {"n_material": self.index_at(high), "n_gap": self.index_at(low)}
            metrics |= {name: getattr(settings, name) for name in self.free_settings}
        return worst_loss(settings.loss, losses) if is_worst else losses.mean(), metrics

    @cached_property
    def declared_metrics(self) -> dict[str, Metric]:
        declared = dict(_METRICS)
        for name in self.checked_metrics:
            parts = {label: _column(name, label) for label in self._illumination_labels}
            whole = declared[name] = replace(_METRICS[name], parts=parts)
            for label, column in parts.items():
                declared[column] = replace(_METRICS[name], label=f"{whole.label} at {label}")
        return declared

    @cached_property
    def _illumination_labels(self) -> list[str]:
        """What sets each grating apart. Empty if there is only one."""
        forms = {"wavelength_nm": "{:g} nm", "polar_deg": "{:g} deg", "polarization": "{}"}
        varied = [key for key in forms if len({getattr(g, key) for g in self.gratings}) > 1]
        return [
            ", ".join(forms[key].format(getattr(grating, key)) for key in varied)
            for grating in self.gratings
            if varied
        ]

    @cached_property
    def fine(self) -> "GratingProblem | None":
        has_fine = self.settings.rescore and not self._is_fine
        return GratingProblem(self.settings, True, self._corner) if has_fine else None

    @property
    def model(self) -> str:
        return f"{self.gratings[0].terms} terms, {self.gratings[0].formulation}"

    def details(self, x: torch.Tensor | np.ndarray) -> dict[str, Any]:
        """`orders` are the targets; `stray_orders` are the other transmitted orders kept.

        An entry has `reflected` if it is. Its efficiency is the mean over the illuminations.
        """
        return self._orders_in(self._all_powers(self.checked(x).detach()))

    def _orders_in(self, all_powers: torch.Tensor) -> dict[str, Any]:
        count, powers = len(self._orders), all_powers.mean(dim=0).tolist()

        def entry(place: int) -> dict[str, Any]:
            (m, n), side = self._orders[place % count].tolist(), {"reflected": True}
            return {"m": m, "n": n, "efficiency": powers[place]} | (side if place >= count else {})

        is_lit = np.any([grating.transmits(self._orders) for grating in self.gratings], axis=0)
        return {
            "orders": [entry(place) for place in self._places],
            "stray_orders": [entry(p) for p in np.setdiff1d(np.flatnonzero(is_lit), self._places)],
        }

    def _metric_warnings(self, metrics: Mapping[str, float]) -> Iterator[str]:
        for name in ("n_gap", "n_material"):
            is_metal = name == "n_material" and self.settings.k_material
            if metrics[name] < 1 - _INDEX_ROUNDING and not is_metal:
                yield f"{name} is {metrics[name]:.3f}: an index below 1 cannot be made."

    def design_warnings(self, x: torch.Tensor, metrics: Mapping[str, float]) -> Iterator[str]:
        yield from self._metric_warnings(metrics)
        # Two truncations that both miss the pattern agree, and both are wrong.
        finest = (self.fine or self).gratings[0]
        terms = finest.terms
        if (share := unresolved_share(x, finest.orders)) > _MOST_UNRESOLVED_SHARE:
            yield (
                f"{share:.0%} of the pattern's spectrum lies outside the truncation of {terms} "
                "terms, so no score can be trusted. Use more terms, coarser features, or a "
                "period that holds the pattern only once."
            )

    def cost(self) -> Cost:
        settings, seconds, memory_bytes = self.settings, 0.0, 0.0
        for grating in self.gratings:
            symmetry = kept_by_the_light(settings.symmetry, grating)
            size = _UNKNOWNS_PER_ORDER[symmetry] * len(self._orders)
            parts = 2 if grating.polar_deg or settings.k_material else 1
            # Fitted to the default element. Each pole of the tangent adds a product or a solve.
            poles = 4 + 1.6 * self.index_at(1) * settings.thickness_nm / grating.wavelength_nm
            products = poles + (9 if grating.formulation == "vector" else 6)
            seconds += 0.004 + 4.5e-11 * products * size**3 * parts**2 + 1e-7 * size**2
            memory_bytes += 8 * (28 + poles / 4) * size**2 * parts
        return Cost(step_seconds=seconds, memory_bytes=int(memory_bytes))

    def index_at(self, x: float) -> float:
        """The refractive index of a pixel of value `x`; negative where its permittivity is."""
        permittivity = self.permittivity(x)
        if self.settings.k_material and x > 0:
            return (permittivity**0.5).real
        return math.copysign(math.sqrt(abs(permittivity.real)), permittivity.real)

    def permittivity(self, x: Any, wavelength_nm: float | None = None) -> Any:
        """Of a number, an array or a tensor of design values; by default at the first light."""
        gap, material = self.settings.pattern_permittivities(
            wavelength_nm or self.gratings[0].wavelength_nm, self._corner["index"]
        )
        return gap + x * (material - gap)

    def _powers(self, x: torch.Tensor, grating: Grating) -> torch.Tensor:
        """In each kept order: the transmitted ones, then the reflected ones."""
        pattern = self.permittivity(x, grating.wavelength_nm)
        # Only a symmetry that the loss has too leaves the gradient whole.
        patterns = (pattern, *self._weight_maps) if pattern.requires_grad else (pattern,)
        result = diffract(pattern, grating, shared_symmetry(*patterns), self._thickness_nm)
        return torch.cat([result.transmitted, result.reflected])


def _column(name: str, label: str) -> str:
    return f"{name}_{label.replace(', ', '_').replace(' ', '')}"
