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
from hsray.solvers.rcwa.parities import GratingSymmetry, symmetry_under_illumination
from hsray.solvers.rcwa.permittivity import Permittivity
from hsray.solvers.rcwa.surroundings import sides

_IMBALANCE_TO_RETRY = 1e-8
_IMBALANCE_TO_FAIL = 1e-6
# With fewer waves, the refinement costs more than single precision saves.
_FEWEST_WAVES_IN_SINGLE = 350
# The last resort solves a layer that is thinner by this share, and one that is thicker by it.
_RELATIVE_DETUNING = 1e-7


@dataclass(frozen=True)
class Diffraction:
    """The efficiencies of a grating's orders, as fractions of the incident power."""

    #: One efficiency for each of `grating.orders`, in the incident and in the exit medium.
    reflected: torch.Tensor
    transmitted: torch.Tensor
    #: The solve's error: what refinement left, or the power that a lossless pattern seems to take
    #: or to give. Both formulations conserve energy exactly, so that too is the error of rounding.
    imbalance: float


def diffract(
    pattern: torch.Tensor,
    grating: Grating,
    symmetry: GratingSymmetry = "none",
    thickness_nm: torch.Tensor | None = None,
) -> Diffraction:
    """Solve for the efficiency of each order, to double precision, on the pattern's device.

    It tries the quickest way first, and falls back on a safer one while the result is inaccurate:
    single precision with refinement, then double precision, then two neighbouring thicknesses.

    Args:
        pattern: The relative permittivity of each pixel of one period, in double precision and
            shaped (x, y). It is complex only if it absorbs.
        grating: The period, the surrounding media, the light and the truncation.
        symmetry: A symmetry that the pattern has, which shrinks the solve. The gradient is then
            the symmetric part of the full one, which is all of it for a loss with that symmetry.
        thickness_nm: A scalar that equals the grating's thickness. It is there only to be given
            a gradient.

    Returns:
        The efficiencies, which are differentiable once by `pattern` and by `thickness_nm`.

    Raises:
        SolverError: If no way gives an accurate result.
    """
    symmetry = symmetry_under_illumination(symmetry, grating)
    basis = basis_for(grating, tuple(pattern.shape), symmetry, pattern.device)
    keep_freed_memory()
    permittivity = Permittivity(pattern, grating, basis)
    solve = partial(_solve, permittivity, pattern, basis, thickness_nm)
    real_permittivities = pattern.detach().real

    is_large = len(basis.wave_labels) >= _FEWEST_WAVES_IN_SINGLE
    # The spectrum of a metal's layer is too wide for single precision.
    if is_large and real_permittivities.min() > 0:
        result = solve(grating, is_single=True, may_eliminate=True)
        if result.imbalance <= _IMBALANCE_TO_RETRY:
            return result
        # Its gradient holds on to full matrices, whose memory the next solve needs.
        del result

    result = solve(grating, is_single=False, may_eliminate=True)
    if result.imbalance <= _IMBALANCE_TO_RETRY:
        return result
    del result

    # A mode with half a wave across the layer is a pole of the tangent, though not of the answer,
    # which is smooth in the thickness. The mean of two neighbours is exact to second order.
    thinner_nm, thicker_nm = grating.thickness_nm * (1 + _RELATIVE_DETUNING * np.array([-1, 1]))
    thinner = solve(replace(grating, thickness_nm=thinner_nm), is_single=False, may_eliminate=False)
    thicker = solve(replace(grating, thickness_nm=thicker_nm), is_single=False, may_eliminate=False)
    result = Diffraction(
        reflected=(thinner.reflected + thicker.reflected) / 2,
        transmitted=(thinner.transmitted + thicker.transmitted) / 2,
        imbalance=np.mean([thinner.imbalance, thicker.imbalance]).item(),
    )
    if result.imbalance <= _IMBALANCE_TO_FAIL:
        return result
    raise SolverError(
        f"the grating solve is not accurate: R + T + A is off 1 by {result.imbalance:.1e}."
        f" The permittivity runs from {real_permittivities.min():.3g}"
        f" to {real_permittivities.max():.3g}."
    )


def _solve(
    permittivity: Permittivity,
    pattern: torch.Tensor,
    basis: Basis,
    thickness_nm: torch.Tensor | None,
    grating: Grating,
    is_single: bool,
    may_eliminate: bool,
) -> Diffraction:
    """Solve once, in one way, and report the error without judging it."""
    # Each of these has a row for the entry side and one for the exit side, and a column per wave.
    admittances, face_admittances, transfers, shorted_reflections = torch.tensor(
        np.stack(sides(grating, basis), axis=1), device=basis.device
    )
    incident = torch.zeros_like(admittances)
    incident[0] = basis.incident(grating.field_direction)
    incident_power = (incident.abs().square() * admittances.real).sum()
    incident /= incident_power.sqrt()

    layer = LayerModes(permittivity, pattern.detach(), grating, basis, is_single)
    matching = Matching(layer, loads=1j * face_admittances, may_eliminate=may_eliminate)
    # By reciprocity, the films pass a wave inwards as they pass it outwards.
    sources = 2j * admittances * transfers * incident
    face_fields, sums = matching.solve(sources)

    # So far nothing has a gradient. These two are what links the fields to the inputs.
    half_thickness = None
    if thickness_nm is not None:
        half_thickness = torch.pi * thickness_nm / grating.wavelength_nm
    displacements = None
    if pattern.requires_grad and torch.is_grad_enabled():
        displacements = permittivity.times(layer.fields(sums))
    differentiable_fields = _FaceFields.apply(
        (layer, matching, sums), face_fields, half_thickness, displacements
    )

    outgoing_fields = transfers * differentiable_fields + shorted_reflections * incident
    # So scaled, the squared magnitude of a wave is its power.
    reflected, transmitted = outgoing_fields * admittances.real.sqrt()

    supplied_powers = (sources * face_fields.conj()).imag
    leaving_powers = face_admittances.real * face_fields.abs().square()
    absorbed_power = float((supplied_powers - leaving_powers).sum())
    if pattern.is_complex():
        # Absorption is then no error, but a power that is not finite must still give NaN.
        energy_error = 0 * absorbed_power
    else:
        energy_error = abs(absorbed_power)
    return Diffraction(
        reflected=basis.order_powers(reflected),
        transmitted=basis.order_powers(transmitted),
        imbalance=float(np.max([energy_error, layer.refinement.worst_error])),
    )


class _FaceFields(torch.autograd.Function):
    """The solved field e on both faces, with a gradient from one adjoint solve.

    It counts as a function of the half thickness, and of D at the layer's fixed `fields` E. Torch
    takes the gradient on from D to the pixels.
    """

    @staticmethod
    def forward(
        ctx: Any,
        solved: tuple[LayerModes, Matching, torch.Tensor],
        face_fields: torch.Tensor,
        half_thickness: torch.Tensor | None,
        displacements: torch.Tensor | None,
    ) -> torch.Tensor:
        """Return `face_fields`. The last two arguments are there only to be given gradients."""
        ctx.solved = solved
        return face_fields.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """Return the gradients by the half thickness and by the displacements."""
        layer, matching, sums = ctx.solved
        _, _, needs_thickness, needs_displacements = ctx.needs_input_grad
        _, adjoint_sums = matching.solve(gradient.conj(), transposed=True)
        by_thickness = None
        if needs_thickness:
            by_thickness = layer.thickness_slope(sums, adjoint_sums)
        by_displacements = None
        if needs_displacements:
            by_displacements = layer.dual_fields(adjoint_sums).conj()
        return None, None, by_thickness, by_displacements
