"""From a pattern to the efficiency of each order, with an adjoint gradient."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from hsray.errors import SolverError
from hsray.solvers.heap import keep_freed_memory
from hsray.solvers.rcwa.basis import Basis, basis_for
from hsray.solvers.rcwa.grating import Grating
from hsray.solvers.rcwa.interfaces import Matching
from hsray.solvers.rcwa.layer import LayerModes
from hsray.solvers.rcwa.parities import GratingSymmetry, kept_by_the_light
from hsray.solvers.rcwa.permittivity import Permittivity
from hsray.solvers.rcwa.surroundings import sides

_IMBALANCE_TO_RETRY = 1e-8
_IMBALANCE_TO_FAIL = 1e-6
# With fewer waves, the refinement costs more than single precision saves.
_FEWEST_WAVES_IN_SINGLE = 350
_RELATIVE_DETUNING = 1e-7


@dataclass(frozen=True)
class Diffraction:
    """Fractions of the incident power, one for each of `grating.orders`."""

    reflected: torch.Tensor
    transmitted: torch.Tensor
    #: What refinement left, or the power that a lossless pattern seems to take or to give. Both
    #: formulations conserve energy exactly, so that too is the error of rounding.
    imbalance: float


def diffract(
    pattern: torch.Tensor,
    grating: Grating,
    symmetry: GratingSymmetry = "none",
    thickness_nm: torch.Tensor | None = None,
) -> Diffraction:
    """Solve for an array of permittivities, indexed [x, y], in double precision on its device.

    They are complex only where they absorb. `symmetry` must be one that the pattern has. The
    gradient is then the symmetric part of the full one, which is all of it for a loss with the
    same symmetry. `thickness_nm` equals the grating's, and is there to be given a gradient.
    """
    symmetry = kept_by_the_light(symmetry, grating)
    basis = basis_for(grating, tuple(pattern.shape), symmetry, pattern.device)
    keep_freed_memory()
    permittivity = Permittivity(pattern, grating, basis)
    values = pattern.detach()
    solve = partial(_solve, permittivity, pattern, basis, thickness_nm)
    # The spectrum of a metal's layer is too wide for single precision.
    tries_single = len(basis.waves) >= _FEWEST_WAVES_IN_SINGLE and values.real.min() > 0
    for is_single in (True, False) if tries_single else (False,):
        if (
            result := solve(grating, is_single, may_eliminate=True)
        ).imbalance <= _IMBALANCE_TO_RETRY:
            return result
        del result

    # A mode with half a wave across the layer is a pole of the tangent, though not of the answer,
    # which is smooth in the thickness. The mean of two neighbours is exact to second order.
    thinner, thicker = (
        solve(replace(grating, thickness_nm=nm), is_single=False, may_eliminate=False)
        for nm in grating.thickness_nm * (1 + _RELATIVE_DETUNING * np.array([-1, 1]))
    )
    result = Diffraction(
        (thinner.reflected + thicker.reflected) / 2,
        (thinner.transmitted + thicker.transmitted) / 2,
        np.mean([thinner.imbalance, thicker.imbalance]).item(),
    )
    if not result.imbalance <= _IMBALANCE_TO_FAIL:
        raise SolverError(
            f"the grating solve is not accurate: R + T + A is off 1 by {result.imbalance:.1e}."
            f" The permittivity runs from {values.real.min():.3g} to {values.real.max():.3g}."
        )
    return result


def _solve(
    permittivity: Permittivity,
    pattern: torch.Tensor,
    basis: Basis,
    thickness_nm: torch.Tensor | None,
    grating: Grating,
    is_single: bool,
    may_eliminate: bool,
) -> Diffraction:
    admittances, loads, transfers, echoes = torch.tensor(
        np.stack(sides(grating, basis), axis=1), device=basis.device
    )
    incident = torch.zeros_like(loads)
    incident[0] = basis.incident(grating.field_direction)
    incident /= (incident.abs().square() * admittances.real).sum().sqrt()
    layer = LayerModes(permittivity, pattern.detach(), grating, basis, is_single)
    matching = Matching(layer, 1j * loads, may_eliminate)
    # By reciprocity, the films pass a wave inwards as they pass it outwards.
    sources = 2j * admittances * transfers * incident
    e, sums = matching.solve(sources)
    h = None if thickness_nm is None else torch.pi * thickness_nm / grating.wavelength_nm
    needs_gradient = pattern.requires_grad and torch.is_grad_enabled()
    displacements = permittivity.times(layer.fields(sums)) if needs_gradient else None
    faces = _FaceFields.apply((layer, matching, sums), e, h, displacements)
    outgoing = (transfers * faces + echoes * incident) * admittances.real.sqrt()
    taken = float(((sources * e.conj()).imag - loads.real * e.abs().square()).sum())
    imbalance = 0 * taken if pattern.is_complex() else abs(taken)
    reflected, transmitted = (basis.order_powers(amplitudes) for amplitudes in outgoing)
    return Diffraction(reflected, transmitted, float(np.max([imbalance, layer.refine.error])))


class _FaceFields(torch.autograd.Function):
    """e on both faces, as a function of the half thickness, and of D at the layer's fixed E."""

    @staticmethod
    def forward(
        ctx: Any,
        solved: tuple[LayerModes, Matching, torch.Tensor],
        faces: torch.Tensor,
        h: torch.Tensor | None,
        displacements: torch.Tensor | None,
    ) -> torch.Tensor:
        ctx.solved = solved
        return faces.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        layer, matching, sums = ctx.solved
        adjoint = matching.solve(gradient.conj(), transposed=True)[1]
        by_thickness = layer.thickness_slope(sums, adjoint) if ctx.needs_input_grad[2] else None
        by_displacements = layer.dual_fields(adjoint).conj() if ctx.needs_input_grad[3] else None
        return None, None, by_thickness, by_displacements
