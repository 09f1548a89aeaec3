"""The settings of a grating.

n_exit          \\   |   /      target_orders
             ===============   layers_after
             +---+   +-----+
             |   |   |     |   thickness_nm of n_material (x = 1) and n_gap (x = 0)
             +---+---+-----+
             ===============   layers_before
n_incident      /     \\        a plane wave at polar_deg, and reflected_orders
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat, ValidationInfo, field_validator

from hsray.geometry.guides import CORE
from hsray.problems.grating.losses import LossName
from hsray.problems.grating.target_orders import TargetOrders, Targets, normalized_targets
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS, in_nanometres, range_as_list
from hsray.process.materials import Index, Material, permittivity_of, range_errors
from hsray.process.stack import Layer, Stack
from hsray.solvers.rcwa import Film, Formulation, Grating, GratingSymmetry, fewest_pixels
from hsray.support.validation import Settings, micrometre_errors, one_or_several

_EXTRA_TERMS_TO_RESCORE = 400
_MOST_LINE_TERMS_BY_DEFAULT = 101
_MOST_WAVELENGTHS_THICK = 200
_MOST_WAVELENGTHS_WIDE = 200
_SHORTEST_WAVELENGTH_NM = 12

_Count = Annotated[int, Field(ge=1, le=4096)]
_Angle = Annotated[float, Field(gt=-90, lt=90)]
_Several = Field(min_length=1, max_length=MOST_SOLVED_WAVELENGTHS)
Period = PositiveFloat | tuple[PositiveFloat, PositiveFloat]
Pixels = _Count | tuple[_Count, _Count]
Wavelength = PositiveFloat | Annotated[tuple[PositiveFloat, ...], _Several]
IncidentField = Literal["x", "y", "s", "p", "both"]


class UniformLayer(Settings):
    """A layer that has no pattern."""

    thickness_nm: float = Field(gt=0)
    """Its thickness."""
    n: Index
    """Its refractive index, or its material."""
    k: float = Field(0, ge=0, le=100)
    """Its extinction coefficient. Positive absorbs."""


class GratingSettings(ProblemSettings):
    """A patterned, periodic layer under a plane wave. The defaults are the paper's element."""

    period_nm: Period = 5000
    """The period: one number for a square, or [x, y]."""
    wavelength_nm: Wavelength = 940
    """The wavelength in vacuum: one, a list, or {from, to, count}."""
    thickness_nm: float = Field(900, gt=0)
    """Thickness of the patterned layer."""
    thickness_range_nm: tuple[PositiveFloat, PositiveFloat] | None = None
    """[least, most]: a run then optimizes the thickness too, starting from `thickness_nm`."""
    n_material: Index = 1.55
    """Refractive index at x = 1, or a material."""
    k_material: float = Field(0, ge=0, le=100)
    """Extinction coefficient at x = 1. Positive absorbs."""
    n_gap: Index = 1
    """Refractive index at x = 0."""
    n_incident: Index = 1.55
    """Refractive index of the half-space that the light comes from."""
    n_exit: Index = 1
    """Refractive index of the half-space that the transmitted orders leave into."""
    layers_before: tuple[UniformLayer, ...] = ()
    """Uniform layers between `n_incident` and the pattern, in the order that the light meets."""
    layers_after: tuple[UniformLayer, ...] = ()
    """The same between the pattern and `n_exit`."""
    polar_deg: _Angle | Annotated[tuple[_Angle, ...], _Several] = 0
    """The light's angle from the normal, in the incident medium: one, or a list."""
    azimuth_deg: float = Field(0, ge=-360, le=360)
    """Which way the light is tilted: 0 is towards +x, and 90 towards +y."""
    polarization: IncidentField = "x"
    """The incident electric field. With a tilt it is `p` (the default), `s` or `both`."""
    combine: Literal["mean", "worst"] = "mean"
    """How the wavelengths, angles and polarizations make one loss and one score."""
    pixels: Pixels = 100
    """Pixels along each side of the period, or [x, y]. A line grating is [N, 1]."""
    target_orders: TargetOrders = "all"
    """The transmitted orders to light evenly: `all` that propagate, `none`, a block such as 7x7,
    or a list of [m, n] or [m, n, weight]. Beside `reflected_orders` the default is `none`."""
    reflected_orders: TargetOrders = "none"
    """The reflected orders to light, in the same forms."""
    symmetry: GratingSymmetry = "centro"
    """The symmetry that a run imposes. The default is dropped if the targets or the light lack
    it."""
    terms: int = Field(401, ge=1, le=5000)
    """Fourier terms: the largest full circle of at most this many orders is kept. A line grating
    has at most 101 by default."""
    formulation: Formulation = "laurent"
    """Laurent's rule, or Li's rules along the edges' normals, which need fewer terms."""
    rescore_terms: int | None = Field(None, ge=1, le=6000)
    """Terms of the vector solve that re-scores a final design. By default 400 more than `terms`,
    or twice as many for a line grating."""
    loss: LossName = "variance"
    """What a run minimizes. The default is `balanced` unless the zeroth order is one of several
    targets."""
    efficiency_weight: float = Field(1, ge=0)
    """Weight of the lost light against the unevenness, in the `balanced` loss."""
    rescore: bool = True
    """Solve each final design again with more terms, and rank by that."""

    @field_validator("target_orders", "reflected_orders", mode="before")
    @classmethod
    def _targets(cls, value: Any) -> TargetOrders:
        return normalized_targets(value)

    @field_validator("period_nm", "pixels", "wavelength_nm", "polar_deg", mode="wrap")
    @classmethod
    def _one_or_several(cls, value: Any, validate: Any, info: ValidationInfo) -> Any:
        is_pair = info.field_name in ("period_nm", "pixels")
        valid = one_or_several(value if is_pair else range_as_list(value), validate, is_pair)
        return in_nanometres(valid) if info.field_name == "wavelength_nm" else valid

    RUN_DEFAULTS = {"beta": 10, "sigma": 1.5, "optimizer": "lbfgs"}

    @property
    def stack(self) -> Stack:
        before, after = (
            [Layer(Material(each.n, each.k), each.thickness_nm) for each in layers]
            for layers in (self.layers_before, self.layers_after)
        )
        material = Material(self.n_material, self.k_material)
        patterned = Layer(material, self.thickness_nm, CORE, gap=Material(self.n_gap))
        return Stack(Material(self.n_incident), (*before, patterned, *after), Material(self.n_exit))

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels if isinstance(self.pixels, tuple) else (self.pixels, self.pixels)

    @property
    def wavelengths_nm(self) -> list[float]:
        return np.atleast_1d(self.wavelength_nm).tolist()

    @property
    def is_tilted(self) -> bool:
        return bool(np.any(self.polar_deg))

    @property
    def absorbs(self) -> bool:
        return any(layer.material.k for layer in self.stack.layers)

    def derive(self) -> dict[str, Any]:
        derived: dict[str, Any] = {"polarization": "p"} if self.is_tilted else {}
        if self.reflected_orders != "none":
            derived["target_orders"] = "none"
        if min(self.shape) == 1:
            derived["terms"] = min(_MOST_LINE_TERMS_BY_DEFAULT, (max(self.shape) - 1) // 4 * 2 + 1)
        left_out = {k: v for k, v in derived.items() if k not in self.model_fields_set}
        try:
            targets = self.model_copy(update=left_out).targets()
        except ValueError:
            return derived
        if not targets.have(type(self).model_fields["symmetry"].default, self.grating()):
            derived["symmetry"] = "none"
        return derived | ({"loss": "balanced"} if targets.may_all_be_dark else {})

    def errors(self) -> Iterator[str]:
        yield from self._length_errors()
        layers = {"layers_before": self.layers_before, "layers_after": self.layers_after}
        indices = {
            key: getattr(self, key) for key in ("n_material", "n_gap", "n_incident", "n_exit")
        }
        indices |= {f"{k}.{i}.n": f.n for k, each in layers.items() for i, f in enumerate(each)}
        for key, index in indices.items():
            yield from range_errors(key, index, self.wavelengths_nm)
        if self.n_material == self.n_gap and not self.k_material:
            both = self.n_gap if isinstance(self.n_gap, str) else f"{self.n_gap:g}"
            yield f"n_material: it and n_gap are both {both}; they must differ."
        if self.is_tilted and self.polarization in ("x", "y"):
            yield f"polarization: with polar_deg it is s, p or both; got {self.polarization}."
        if max(self.shape) == 1:
            yield "pixels: should be at least 2 along one axis."
            return
        orders = self.grating().orders
        if (fewest_pixels(orders) > self.shape).any():
            needed = fewest_pixels(orders).tolist()
            yield (
                f"pixels: {np.array(self.pixels).tolist()} is too few for {self.terms} terms, "
                f"which need at least {needed if isinstance(self.pixels, tuple) else max(needed)}. "
                "Raise 'pixels' or lower 'terms'."
            )
        if len(self.rescoring_gratings()[0].orders) <= len(orders):
            yield (
                f"rescore_terms: {self.rescore_terms} keeps no more orders than 'terms', "
                f"{self.terms}. Raise it or leave it out."
            )
        try:
            self.targets()
        except ValueError as error:
            yield str(error)

    def _length_errors(self) -> Iterator[str]:
        shortest_nm = min(self.wavelengths_nm)
        for key, most in (
            ("thickness_nm", _MOST_WAVELENGTHS_THICK),
            ("thickness_range_nm", _MOST_WAVELENGTHS_THICK),
            ("period_nm", _MOST_WAVELENGTHS_WIDE),
        ):
            if (length_nm := np.max(getattr(self, key) or 0)) > most * shortest_nm:
                yield (
                    f"{key}: {length_nm:g} is over {most} times wavelength_nm, "
                    f"{shortest_nm:g}. Both are in nanometres."
                )
        least_nm, most_nm = self.thickness_range_nm or (0, math.inf)
        if not (least_nm <= self.thickness_nm <= most_nm and least_nm < most_nm):
            yield (
                "thickness_range_nm: should be [least, most], round the start of thickness_nm = "
                f"{self.thickness_nm:g}."
            )

    def input_errors(self) -> Iterator[str]:
        shortest_nm = min(self.wavelengths_nm)
        patterned = self.grating().periods_nm[np.array(self.shape) > 1]
        yield from micrometre_errors("wavelength_nm", shortest_nm, _SHORTEST_WAVELENGTH_NM)
        yield from micrometre_errors("period_nm", min(patterned, default=0), shortest_nm / 50)
        yield from micrometre_errors("thickness_nm", self.thickness_nm, shortest_nm / 200)
        for key in ("layers_before", "layers_after"):
            for number, layer in enumerate(getattr(self, key)):
                name = f"{key}.{number}.thickness_nm"
                yield from micrometre_errors(name, layer.thickness_nm, shortest_nm / 1000)

    def idle_keys(self) -> dict[str, str]:
        idle = {}
        if self.loss != "balanced":
            idle["efficiency_weight"] = f"the loss is '{self.loss}', not 'balanced'"
        if not self.rescore:
            idle["rescore_terms"] = "rescore is false"
        if len(self.gratings()) == 1:
            idle["combine"] = "there is only one wavelength, angle and polarization"
        if not self.is_tilted and self.polarization in ("x", "y"):
            idle["azimuth_deg"] = "the light is not tilted by polar_deg"
        return idle

    def warnings(self) -> Iterator[str]:
        targets = self.targets()
        if not self.is_tilted and not targets.have(self.symmetry, self.grating()):
            yield (
                f"symmetry '{self.symmetry}' gives each order the power of its image, which for "
                "some target is no target, so much of the light is lost. Use `symmetry: none`."
            )
        if self.loss != "balanced" and targets.may_all_be_dark:
            yield (
                f"the loss '{self.loss}' only evens the targets out, and is as content when all "
                "are dark. `loss: balanced` sends light to them."
            )

    def gratings(self) -> list[Grating]:
        """What a run solves at every step: one for each wavelength, angle and polarization."""
        both = ("s", "p") if self.is_tilted or self.azimuth_deg else ("x", "y")
        polarizations: Any = both if self.polarization == "both" else [self.polarization]
        angles_deg = np.atleast_1d(self.polar_deg).tolist()
        stack, (place,) = self.stack, self.stack.patterned
        return [
            Grating(
                period_nm=self.period_nm,
                wavelength_nm=nm,
                thickness_nm=self.thickness_nm,
                n_incident=stack.substrate.index_at(nm),
                n_exit=stack.cladding.index_at(nm),
                polarization=polarization,
                terms=self.terms,
                formulation=self.formulation,
                polar_deg=polar_deg,
                azimuth_deg=self.azimuth_deg,
                films_before=_films(stack.layers[:place], nm),
                films_after=_films(stack.layers[place + 1 :], nm),
                uniform_axis=self.shape.index(1) if 1 in self.shape else None,
            )
            for nm, polar_deg, polarization in itertools.product(
                self.wavelengths_nm, angles_deg, polarizations
            )
        ]

    def grating(self) -> Grating:
        """The first of `gratings`."""
        return self.gratings()[0]

    def rescoring_gratings(self) -> list[Grating]:
        """What scores a final design a second time: the squares that are exported."""
        extra = self.terms + 1 if 1 in self.shape else _EXTRA_TERMS_TO_RESCORE
        terms = self.rescore_terms or self.terms + extra
        finer: dict[str, Any] = {"terms": terms, "formulation": "vector", "square_pixels": True}
        return [replace(grating, **finer) for grating in self.gratings()]

    def targets(self) -> Targets:
        return Targets.of(self.target_orders, self.reflected_orders, self.gratings())

    def pattern_permittivities(
        self, wavelength_nm: float, index_change: float = 0
    ) -> tuple[complex, complex]:
        """At x = 0 and at x = 1."""
        material = Material(self.n_material, self.k_material, index_change).permittivity(
            wavelength_nm
        )
        return permittivity_of(self.n_gap, wavelength_nm), material


def _films(layers: tuple[Layer, ...], nm: float) -> tuple[Film, ...]:
    return tuple(Film(layer.thickness_nm, layer.material.permittivity(nm)) for layer in layers)
