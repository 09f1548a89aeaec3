"""From a pattern to the efficiency of each order, with an adjoint gradient."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from hsray.errors import SolverError
from hsray.solvers.rcwa.basis import Basis, cached_basis
from hsray.solvers.rcwa.grating import Grating
from hsray.solvers.rcwa.layer import Layer
from hsray.solvers.rcwa.matching import Matching
from hsray.solvers.rcwa.permittivity import Permittivity, permittivity_matrices
from hsray.solvers.rcwa.symmetry import GratingSymmetry

# Both formulations conserve energy exactly, so R + T - 1 measures the rounding error.
_IMBALANCE_TO_RETRY = 1e-8
_IMBALANCE_TO_FAIL = 1e-6
_RELATIVE_DETUNING = 1e-7


@dataclass(frozen=True)
class Diffraction:
    """Fractions of the incident power, one for each of `kept_orders(grating.terms)`."""

    reflected: torch.Tensor
    transmitted: torch.Tensor

    @property
    def imbalance(self) -> float:
        """|R + T - 1|."""
        return abs(float((self.reflected + self.transmitted).detach().sum()) - 1)


def diffract(
    pattern: torch.Tensor, grating: Grating, symmetry: GratingSymmetry = "none"
) -> Diffraction:
    """Solve for a square array of real permittivities, in double precision on its device.

    `symmetry` must be one that the pattern has. The gradient is then the symmetric part of the
    full one, which is all of it for a loss with the same symmetry.
    """
    basis = cached_basis(
        grating.terms,
        len(pattern),
        symmetry,
        grating.polarization,
        grating.square_pixels,
        pattern.device,
    )
    permittivity = permittivity_matrices(pattern, grating, basis)
    largest = float(pattern.detach().max())
    result = _solve(permittivity, largest, grating, basis, may_eliminate=True)
    if result.imbalance <= _IMBALANCE_TO_RETRY:
        return result

    # A mode with half a wave across the layer is a pole of the tangent, though not of the answer,
    # which is smooth in the thickness. The mean of two neighbours is exact to second order.
    del result
    thinner, thicker = (
        _solve(permittivity, largest, replace(grating, thickness_nm=nm), basis, may_eliminate=False)
        for nm in grating.thickness_nm * (1 + _RELATIVE_DETUNING * np.array([-1, 1]))
    )
    result = Diffraction(
        (thinner.reflected + thicker.reflected) / 2, (thinner.transmitted + thicker.transmitted) / 2
    )
    if not result.imbalance <= _IMBALANCE_TO_FAIL:
        raise SolverError(
            f"the grating solve does not conserve energy: R + T is off 1 by {result.imbalance:.1e}."
            f" The permittivity runs from {float(pattern.detach().min()):.3g} to {largest:.3g}."
        )
    return result


def _solve(
    permittivity: Permittivity, largest: float, grating: Grating, basis: Basis, may_eliminate: bool
) -> Diffraction:
    admittances = torch.tensor(
        np.stack([_admittances(grating, basis, n) for n in (grating.n_incident, grating.n_exit)]),
        device=basis.device,
    )
    incident = torch.zeros_like(admittances)
    incident[0, basis.incident_wave] = 1
    with torch.no_grad():
        layer = Layer(permittivity, largest, grating, basis)
        matching = Matching(layer, 1j * admittances, may_eliminate)
    faces = _FaceFields.apply(layer, matching, 2j * admittances * incident, *permittivity)
    outgoing = (faces - incident) * (admittances.real / grating.n_incident).sqrt()
    return Diffraction(*(basis.order_powers(amplitudes) for amplitudes in outgoing))


def _admittances(grating: Grating, basis: Basis, index: float) -> np.ndarray:
    """H over E of each wave in a half-space: n^2 / kz for a p wave, else kz."""
    admittances = grating.normal_wavenumber(basis.waves, index)
    admittances[: basis.p_count] = index**2 / admittances[: basis.p_count]
    return admittances


class _FaceFields(torch.autograd.Function):
    """e on both faces, as a function of the permittivity from which the layer was built."""

    @staticmethod
    def forward(
        ctx: Any,
        layer: Layer,
        matching: Matching,
        sources: torch.Tensor,
        *permittivity: torch.Tensor | None,
    ) -> torch.Tensor:
        faces, sums = matching.solve(sources)
        ctx.solved = layer, matching, sums
        return faces

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        layer, matching, sums = ctx.solved
        _, adjoint_sums = matching.solve(gradient.conj())
        return None, None, None, *layer.gradient(sums, adjoint_sums)
