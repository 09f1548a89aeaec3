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
from hsray.solvers.rcwa import (
    Film,
    Formulation,
    Grating,
    GratingPolarization,
    GratingSymmetry,
    fewest_pixels,
)
from hsray.support.validation import Settings, micrometre_errors, one_or_several

_EXTRA_TERMS_TO_RESCORE = 400
_MOST_LINE_TERMS_BY_DEFAULT = 101
_MOST_WAVELENGTHS_THICK = 200
_MOST_WAVELENGTHS_WIDE = 200
# A length below its limit here was surely given in micrometres.
_SHORTEST_WAVELENGTH_NM = 12
_MOST_PERIODS_PER_WAVELENGTH = 50
_MOST_THICKNESSES_PER_WAVELENGTH = 200
_MOST_FILMS_PER_WAVELENGTH = 1000

_PixelCount = Annotated[int, Field(ge=1, le=4096)]
_AngleDeg = Annotated[float, Field(gt=-90, lt=90)]
_LIST_LIMITS = Field(min_length=1, max_length=MOST_SOLVED_WAVELENGTHS)
Period = PositiveFloat | tuple[PositiveFloat, PositiveFloat]
Pixels = _PixelCount | tuple[_PixelCount, _PixelCount]
Wavelength = PositiveFloat | Annotated[tuple[PositiveFloat, ...], _LIST_LIMITS]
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
    polar_deg: _AngleDeg | Annotated[tuple[_AngleDeg, ...], _LIST_LIMITS] = 0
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
    def _normalize_targets(cls, value: Any) -> TargetOrders:
        return normalized_targets(value)

    @field_validator("period_nm", "pixels", mode="wrap")
    @classmethod
    def _validate_one_or_pair(cls, value: Any, validate: Any) -> Any:
        return one_or_several(value, validate, is_pair=True)

    @field_validator("wavelength_nm", "polar_deg", mode="wrap")
    @classmethod
    def _validate_one_or_list(cls, value: Any, validate: Any, info: ValidationInfo) -> Any:
        valid = one_or_several(range_as_list(value), validate, is_pair=False)
        if info.field_name == "wavelength_nm":
            return in_nanometres(valid)
        return valid

    # The sphere would raise the index contrast, which spoils the uniformity once it is binarized.
    RUN_DEFAULTS = {"projection": "hypercube", "beta": 10, "sigma": 1.5, "optimizer": "lbfgs"}

    @property
    def stack(self) -> Stack:
        """All the layers in the order that the light meets them. It comes from the substrate."""
        before = [_stack_layer(layer) for layer in self.layers_before]
        after = [_stack_layer(layer) for layer in self.layers_after]
        material = Material(self.n_material, self.k_material)
        patterned = Layer(material, self.thickness_nm, mask=CORE, gap=Material(self.n_gap))
        return Stack(
            substrate=Material(self.n_incident),
            layers=(*before, patterned, *after),
            cladding=Material(self.n_exit),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The number of pixels along x and along y."""
        if isinstance(self.pixels, tuple):
            return self.pixels
        return self.pixels, self.pixels

    @property
    def uniform_axis(self) -> int | None:
        """The axis along which a line grating is one pixel wide, or None for any other grating."""
        if 1 in self.shape:
            return self.shape.index(1)
        return None

    @property
    def wavelengths_nm(self) -> list[float]:
        """The wavelengths as a list, even if there is only one."""
        return np.atleast_1d(self.wavelength_nm).tolist()

    @property
    def is_tilted(self) -> bool:
        """Whether any of the light comes at an angle to the normal."""
        return bool(np.any(self.polar_deg))

    @property
    def absorbs(self) -> bool:
        """Whether the pattern or any uniform layer has an extinction coefficient."""
        return any(layer.material.k for layer in self.stack.layers)

    def gratings(self) -> list[Grating]:
        """Return what a run solves at every step.

        Returns:
            A grating for each wavelength, angle and polarization. The last varies fastest.
        """
        angles_deg = np.atleast_1d(self.polar_deg).tolist()
        illuminations = itertools.product(self.wavelengths_nm, angles_deg, self._polarizations())
        stack = self.stack
        (patterned_index,) = stack.patterned
        return [
            Grating(
                period_nm=self.period_nm,
                wavelength_nm=wavelength_nm,
                thickness_nm=self.thickness_nm,
                n_incident=stack.substrate.index_at(wavelength_nm),
                n_exit=stack.cladding.index_at(wavelength_nm),
                polarization=polarization,
                terms=self.terms,
                formulation=self.formulation,
                polar_deg=polar_deg,
                azimuth_deg=self.azimuth_deg,
                films_before=_films(stack.layers[:patterned_index], wavelength_nm),
                films_after=_films(stack.layers[patterned_index + 1 :], wavelength_nm),
                uniform_axis=self.uniform_axis,
            )
            for wavelength_nm, polar_deg, polarization in illuminations
        ]

    def grating(self) -> Grating:
        """Return the first of `gratings`. All of them have the same period and orders."""
        return self.gratings()[0]

    def rescoring_gratings(self) -> list[Grating]:
        """Return the `gratings` that score a final design a second time.

        They have more terms and the vector formulation, and take the pixels for the squares that
        are exported.
        """
        if self.rescore_terms is not None:
            terms = self.rescore_terms
        elif self.uniform_axis is not None:
            terms = 2 * self.terms + 1
        else:
            terms = self.terms + _EXTRA_TERMS_TO_RESCORE
        return [
            replace(grating, terms=terms, formulation="vector", square_pixels=True)
            for grating in self.gratings()
        ]

    def targets(self) -> Targets:
        """Return the orders to light. Raise ValueError if the grating cannot light one of them."""
        return Targets.from_settings(self.target_orders, self.reflected_orders, self.gratings())

    def pattern_permittivities(
        self, wavelength_nm: float, index_change: float = 0
    ) -> tuple[complex, complex]:
        """Return the relative permittivities of the gaps (x = 0) and of the material (x = 1).

        Args:
            wavelength_nm: The wavelength in vacuum.
            index_change: What a corner adds to the index of the material.
        """
        material = Material(self.n_material, self.k_material, index_change)
        return permittivity_of(self.n_gap, wavelength_nm), material.permittivity(wavelength_nm)

    def derive(self) -> dict[str, Any]:
        """Return the defaults that follow from the tilt, the pixels and the targets."""
        derived: dict[str, Any] = {}
        if self.is_tilted:
            derived["polarization"] = "p"
        if self.reflected_orders != "none":
            derived["target_orders"] = "none"
        if self.uniform_axis is not None:
            # Orders from -reach to reach need 4 * reach + 1 pixels.
            reach = (max(self.shape) - 1) // 4
            derived["terms"] = min(_MOST_LINE_TERMS_BY_DEFAULT, 2 * reach + 1)

        # The other defaults follow from the targets, which depend on those above.
        left_out = {
            key: value for key, value in derived.items() if key not in self.model_fields_set
        }
        try:
            targets = self.model_copy(update=left_out).targets()
        except ValueError:
            # `errors` says what is wrong with them.
            return derived
        default_symmetry = type(self).model_fields["symmetry"].default
        if not targets.have_symmetry(default_symmetry, self.grating()):
            derived["symmetry"] = "none"
        if targets.may_all_be_dark:
            derived["loss"] = "balanced"
        return derived

    def errors(self) -> Iterator[str]:
        """Say why the grating cannot be solved. Each line starts with its key."""
        yield from self._length_errors()
        yield from self._material_errors()
        if self.is_tilted and self.polarization in ("x", "y"):
            yield f"polarization: with polar_deg it is s, p or both; got {self.polarization}."
        if max(self.shape) == 1:
            yield "pixels: should be at least 2 along one axis."
            return
        yield from self._truncation_errors()
        try:
            self.targets()
        except ValueError as error:
            yield str(error)

    def input_errors(self) -> Iterator[str]:
        """Name each length that is so short that it must have been given in micrometres."""
        shortest_nm = min(self.wavelengths_nm)
        yield from micrometre_errors("wavelength_nm", shortest_nm, _SHORTEST_WAVELENGTH_NM)

        is_patterned_axis = np.array(self.shape) > 1
        period_nm = min(self.grating().periods_nm[is_patterned_axis], default=0)
        least_period_nm = shortest_nm / _MOST_PERIODS_PER_WAVELENGTH
        yield from micrometre_errors("period_nm", period_nm, least_period_nm)

        least_thickness_nm = shortest_nm / _MOST_THICKNESSES_PER_WAVELENGTH
        yield from micrometre_errors("thickness_nm", self.thickness_nm, least_thickness_nm)

        least_film_nm = shortest_nm / _MOST_FILMS_PER_WAVELENGTH
        for key, layer in self._uniform_layers_by_key().items():
            yield from micrometre_errors(f"{key}.thickness_nm", layer.thickness_nm, least_film_nm)

    def idle_keys(self) -> dict[str, str]:
        """Return the keys that do nothing beside the other settings, each with the reason."""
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
        """Say where the symmetry or the loss works against the targets."""
        targets = self.targets()
        if not self.is_tilted and not targets.have_symmetry(self.symmetry, self.grating()):
            yield (
                f"symmetry '{self.symmetry}' gives each order the power of its image, which for "
                "some target is no target, so much of the light is lost. Use `symmetry: none`."
            )
        if self.loss != "balanced" and targets.may_all_be_dark:
            yield (
                f"the loss '{self.loss}' only evens the targets out, and is as content when all "
                "are dark. `loss: balanced` sends light to them."
            )

    def _polarizations(self) -> list[GratingPolarization]:
        """Return the polarizations to solve, with `both` spelled out."""
        if self.polarization != "both":
            return [self.polarization]
        if self.is_tilted or self.azimuth_deg != 0:
            return ["s", "p"]
        return ["x", "y"]

    def _uniform_layers_by_key(self) -> dict[str, UniformLayer]:
        """Return each uniform layer under its dotted key, such as `layers_before.0`."""
        by_key = {}
        for number, layer in enumerate(self.layers_before):
            by_key[f"layers_before.{number}"] = layer
        for number, layer in enumerate(self.layers_after):
            by_key[f"layers_after.{number}"] = layer
        return by_key

    def _length_errors(self) -> Iterator[str]:
        """Name each length that is too many wavelengths, and a range that misses its start."""
        shortest_nm = min(self.wavelengths_nm)
        most_wavelengths = {
            "thickness_nm": _MOST_WAVELENGTHS_THICK,
            "thickness_range_nm": _MOST_WAVELENGTHS_THICK,
            "period_nm": _MOST_WAVELENGTHS_WIDE,
        }
        for key, most in most_wavelengths.items():
            lengths_nm = getattr(self, key)
            if lengths_nm is not None and np.max(lengths_nm) > most * shortest_nm:
                yield (
                    f"{key}: {np.max(lengths_nm):g} is over {most} times wavelength_nm, "
                    f"{shortest_nm:g}. Both are in nanometres."
                )

        if self.thickness_range_nm is not None:
            least_nm, most_nm = self.thickness_range_nm
            holds_the_start = least_nm <= self.thickness_nm <= most_nm
            if least_nm == most_nm or not holds_the_start:
                yield (
                    "thickness_range_nm: should be [least, most], round the start of "
                    f"thickness_nm = {self.thickness_nm:g}."
                )

    def _material_errors(self) -> Iterator[str]:
        """Name each material that is unknown at a wavelength, and a pattern with no contrast."""
        for key in ("n_material", "n_gap", "n_incident", "n_exit"):
            yield from range_errors(key, getattr(self, key), self.wavelengths_nm)
        for key, layer in self._uniform_layers_by_key().items():
            yield from range_errors(f"{key}.n", layer.n, self.wavelengths_nm)

        has_contrast = self.n_material != self.n_gap or self.k_material > 0
        if not has_contrast:
            index: str
            if isinstance(self.n_gap, str):
                index = self.n_gap
            else:
                index = f"{self.n_gap:g}"
            yield f"n_material: it and n_gap are both {index}; they must differ."

    def _truncation_errors(self) -> Iterator[str]:
        """Say if the pixels are too few for the terms, or the re-score adds no orders."""
        orders = self.grating().orders
        fewest = fewest_pixels(orders)
        if (fewest > self.shape).any():
            # The message gives what is needed in the form that the user wrote: a pair or a number.
            if isinstance(self.pixels, tuple):
                needed = fewest.tolist()
            else:
                needed = fewest.max()
            yield (
                f"pixels: {np.array(self.pixels).tolist()} is too few for {self.terms} terms, "
                f"which need at least {needed}. Raise 'pixels' or lower 'terms'."
            )
        if len(self.rescoring_gratings()[0].orders) <= len(orders):
            yield (
                f"rescore_terms: {self.rescore_terms} keeps no more orders than 'terms', "
                f"{self.terms}. Raise it or leave it out."
            )


def _stack_layer(layer: UniformLayer) -> Layer:
    return Layer(Material(layer.n, layer.k), layer.thickness_nm)


def _films(layers: tuple[Layer, ...], wavelength_nm: float) -> tuple[Film, ...]:
    """Return uniform layers as the solver takes them, at one wavelength."""
    return tuple(
        Film(layer.thickness_nm, layer.material.permittivity(wavelength_nm)) for layer in layers
    )
