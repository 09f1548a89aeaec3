"""The settings of a beam-splitting grating, and the two ready ones.

n_exit        \\   |   /      target orders
           +---+   +-----+
           |   |   |     |   thickness_nm of n_material (x = 1) and n_gap (x = 0)
n_incident +---+---+-----+
                  ^          a plane wave at normal incidence
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from hsray.problems.base import ProblemSettings
from hsray.problems.grating.losses import LossName
from hsray.problems.grating.targets import (
    TargetOrders,
    is_symmetric,
    normalized_targets,
    target_orders,
)
from hsray.settings import micrometre_slip, with_default
from hsray.solvers.rcwa import Formulation, Grating, GratingSymmetry, fewest_pixels, kept_orders

_EXTRA_TERMS_TO_RESCORE = 400
_MOST_WAVELENGTHS_THICK = 200
_MOST_WAVELENGTHS_WIDE = 200
_SHORTEST_WAVELENGTH_NM = 12


class GratingSettings(ProblemSettings):
    """A lossless patterned layer with a square period. The defaults are the paper's element."""

    period_nm: float = Field(5000, gt=0)
    """The period, along x and along y."""
    wavelength_nm: float = Field(940, gt=0)
    """The wavelength in vacuum."""
    thickness_nm: float = Field(900, gt=0)
    """Thickness of the patterned layer."""
    n_material: float = Field(1.55, gt=0, le=10)
    """Refractive index at x = 1."""
    n_gap: float = Field(1, gt=0, le=10)
    """Refractive index at x = 0."""
    n_incident: float = Field(1.55, gt=0, le=10)
    """Refractive index of the half-space that the light comes from."""
    n_exit: float = Field(1, gt=0, le=10)
    """Refractive index of the half-space that the orders leave into."""
    polarization: Literal["x", "y"] = "x"
    """Direction of the incident electric field."""
    pixels: int = Field(100, ge=2, le=4096)
    """Pixels along each side of the period."""
    target_orders: TargetOrders = "all"
    """The orders to light evenly: all that propagate, a block such as 7x7, or a list of [m, n]."""
    symmetry: GratingSymmetry = "centro"
    """The symmetry that a run imposes. The default is dropped if the targets lack it."""
    terms: int = Field(401, ge=1, le=5000)
    """Fourier terms: the largest full circle of at most this many orders is kept."""
    formulation: Formulation = "laurent"
    """Laurent's rule, or Li's rules along the edges' normals, which need fewer terms."""
    rescore_terms: int | None = Field(None, ge=1, le=6000)
    """Terms of the vector solve that re-scores a final design. By default 400 more than `terms`."""
    loss: LossName = "variance"
    """What a run minimizes. The default is `balanced` unless the zeroth order is one of several
    targets."""
    efficiency_weight: float = Field(1, ge=0)
    """Weight of the lost light against the unevenness, in the `balanced` loss."""
    rescore: bool = True
    """Solve each final design again with more terms, and rank by that."""

    @field_validator("target_orders", mode="before")
    @classmethod
    def _targets(cls, value: Any) -> TargetOrders:
        return normalized_targets(value)

    def derive(self) -> dict[str, Any]:
        try:
            orders = {(m, n) for m, n in self.targets().tolist()}
        except ValueError:
            return {}
        fields = type(self).model_fields
        derived = {} if is_symmetric(orders, fields["symmetry"].default) else {"symmetry": "none"}
        # With no light asked for in the zeroth order, a plain slab has no variance at all.
        return derived | ({"loss": "balanced"} if (0, 0) not in orders or len(orders) == 1 else {})

    def faults(self) -> Iterator[str]:
        for key, most in (
            ("thickness_nm", _MOST_WAVELENGTHS_THICK),
            ("period_nm", _MOST_WAVELENGTHS_WIDE),
        ):
            if getattr(self, key) > most * self.wavelength_nm:
                yield (
                    f"{key}: {getattr(self, key):g} is over {most} times wavelength_nm, "
                    f"{self.wavelength_nm:g}. Both are in nanometres."
                )
        if self.n_material == self.n_gap:
            yield f"n_material: it and n_gap are both {self.n_gap:g}; they must differ."
        if self.pixels < fewest_pixels(self.terms):
            yield (
                f"pixels: {self.pixels} is too few for {self.terms} terms, which need at least "
                f"{fewest_pixels(self.terms)}. Raise 'pixels' or lower 'terms'."
            )
        if len(kept_orders(self.rescoring_grating().terms)) <= len(kept_orders(self.terms)):
            yield (
                f"rescore_terms: {self.rescore_terms} keeps no more orders than 'terms', "
                f"{self.terms}. Raise it or leave it out."
            )
        try:
            self.targets()
        except ValueError as error:
            yield str(error)

    def slips(self) -> Iterator[str]:
        yield from micrometre_slip("wavelength_nm", self.wavelength_nm, _SHORTEST_WAVELENGTH_NM)
        yield from micrometre_slip("period_nm", self.period_nm, self.wavelength_nm / 50)
        yield from micrometre_slip("thickness_nm", self.thickness_nm, self.wavelength_nm / 200)

    def cautions(self) -> Iterator[str]:
        orders = {(m, n) for m, n in self.targets().tolist()}
        if not is_symmetric(orders, self.symmetry):
            yield (
                f"symmetry '{self.symmetry}' gives each order the power of its image, which for "
                "some target is no target, so much of the light is lost. Use `symmetry: none`."
            )
        if self.loss != "balanced" and ((0, 0) not in orders or len(orders) == 1):
            yield (
                f"the loss '{self.loss}' only evens the targets out, and is as content when all "
                "are dark. `loss: balanced` sends light to them."
            )

    def grating(self) -> Grating:
        """What a run solves at every step."""
        return self._grating(self.terms, self.formulation)

    def rescoring_grating(self) -> Grating:
        """What scores a final design a second time: the squares that are exported."""
        terms = self.rescore_terms or self.terms + _EXTRA_TERMS_TO_RESCORE
        return replace(self._grating(terms, "vector"), square_pixels=True)

    def targets(self) -> np.ndarray:
        """The target orders, as sorted rows (m, n)."""
        return target_orders(self.target_orders, self.grating())

    def _grating(self, terms: int, formulation: Formulation) -> Grating:
        return Grating(
            period_nm=self.period_nm,
            wavelength_nm=self.wavelength_nm,
            thickness_nm=self.thickness_nm,
            n_incident=self.n_incident,
            n_exit=self.n_exit,
            polarization=self.polarization,
            terms=terms,
            formulation=formulation,
        )


class DoeSettings(GratingSettings):
    """The paper's diffractive element: 89 even beams, up to 70 degrees off the axis."""

    def run_defaults(self) -> dict[str, Any]:
        return {"beta": 10, "sigma": 1.5, "optimizer": "lbfgs"}


_FIELDS = GratingSettings.model_fields


class Splitter7x7Settings(GratingSettings):
    """The public 7 x 7 splitter benchmark of invrs-gym, which leaves the thickness free."""

    period_nm: float = with_default(_FIELDS["period_nm"], 7200)
    wavelength_nm: float = with_default(_FIELDS["wavelength_nm"], 632.8)
    thickness_nm: float = with_default(_FIELDS["thickness_nm"], 730)
    n_material: float = with_default(_FIELDS["n_material"], 1.46)
    n_incident: float = with_default(_FIELDS["n_incident"], 1)
    n_exit: float = with_default(_FIELDS["n_exit"], 1.46)
    polarization: Literal["x", "y"] = with_default(_FIELDS["polarization"], "y")
    pixels: int = with_default(_FIELDS["pixels"], 180)
    target_orders: TargetOrders = with_default(_FIELDS["target_orders"], "7x7")
    symmetry: GratingSymmetry = with_default(_FIELDS["symmetry"], "none")
    terms: int = with_default(_FIELDS["terms"], 800)
    formulation: Formulation = with_default(_FIELDS["formulation"], "vector")
    loss: LossName = with_default(_FIELDS["loss"], "balanced")

    def run_defaults(self) -> dict[str, Any]:
        return {"projection": "hypercube", "beta": 300, "sigma": 8, "optimizer": "lbfgs"}
