"""A guide's full-vector modes, on the very grid on which they will travel.

Call the direction along the guide l, and that across it t. With e = (Et, Ez) and the magnetic
field turned into g = (Hz, -Ht), Yee's equations for exp(i (omega t - k l)) read k e = P g and
k g = Q e, with

    P = k0 - grad (1 / eps_l) grad^T / k0,     Q = k0 eps - curl^T curl / k0,

where each transpose is weighted by the cells' areas. So k^2 is an eigenvalue of P Q.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigs, splu

from hsray.errors import SolverError
from hsray.solvers.contract import Polarization
from hsray.solvers.fdtd.mesh import Axis, Parity, slab_permittivity

_BRIGHT_SHARE = 0.3
# A mode whose share of TE power is this close to a half is a hybrid.
_HYBRID_SPREAD = 0.15
# Unguided modes lie close together, and would take minutes to tell apart to the last digit.
_TOLERANCE = 1e-7
_ROUNDING = 1e-12
_MOST_KEPT_SOLVES = 32
_solved: dict[tuple[object, ...], list["Mode"]] = {}


class Section(NamedTuple):
    """The cross-section across a guide. Its ends are metal, but for a mirror at the start of z."""

    t: Axis
    z: Axis
    z_parity: Parity
    #: 1 / eps at Et, Ez and El, each (t, z).
    inverse: tuple[np.ndarray, ...]
    #: The highest permittivity of the two half-spaces.
    outside: float

    def cut_off(self, wavelength_nm: float) -> float:
        """The n^2 below which a mode leaks: into a half-space, or sideways into a slab."""
        beside = 1 / self.inverse[0][0]
        in_slab = slab_permittivity(self.z, beside, wavelength_nm, bool(self.z_parity))
        return max(self.outside, in_slab)


class Mode(NamedTuple):
    """One guided mode of a cross-section, at one wavelength."""

    #: k / k0. On the grid, k = 2 sin(beta dl / 2) / dl.
    effective_index: float
    #: The cells' areas times g, (2, t, z): its sum with Et and Ez gives the mode's amplitude.
    weights: np.ndarray
    #: Its place among the section's modes of both polarizations. It changes where two cross.
    rank: int
    #: Hz for TE or Ez for TM, of norm 1, on a line across the guide: (t,). A mirror reverses it.
    profile: np.ndarray
    #: Et and Ez, shaped (2, t, z).
    electric: np.ndarray


def guided_modes(
    section: Section, wavelength_nm: float, polarization: Polarization | None, count: int
) -> list[Mode]:
    """The first `count` modes of that polarization or of either, or fewer if no more are guided.

    Each has sum(area e g) = 1, and the first lobe of its Hz (TE) or Ez (TM) is positive.
    """
    # Most ports share their cross-section with another.
    arrays = (*(axis.widths_nm(False) for axis in section[:2]), *section.inverse)
    digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
    key = digest, section.z_parity, section.outside, wavelength_nm, polarization, count
    if key not in _solved:
        if len(_solved) == _MOST_KEPT_SOLVES:
            del _solved[next(iter(_solved))]
        _solved[key] = _solve(section, wavelength_nm, polarization, count)
    return _solved[key]


def _solve(
    section: Section, wavelength_nm: float, polarization: Polarization | None, count: int
) -> list[Mode]:
    k0, shape = 2 * math.pi / wavelength_nm, section.inverse[0].shape
    (t_node, t_cell), (z_node, z_cell) = (
        [a.widths_nm(on) for on in (True, False)] for a in section[:2]
    )
    along_t = sp.kron(_difference(t_cell), sp.eye_array(shape[1]))
    along_z = sp.kron(sp.eye_array(shape[0]), _difference(z_cell))
    grad, curl = sp.vstack([along_t, along_z]), sp.hstack([-along_z, along_t])
    areas = np.concatenate([np.outer(t_cell, z_node).ravel(), np.outer(t_node, z_cell).ravel()])
    # E parallel to a metal wall vanishes on it.
    is_free = np.ones((3, *shape), bool)
    is_free[1:, 0] = False
    is_free[::2, :, 0] &= section.z_parity == 1
    on_nodes = (is_free[2] * section.inverse[2] / np.outer(t_node, z_node)).ravel()
    on_cells = np.outer(t_cell, z_cell).ravel()
    permittivity = 1 / np.concatenate([part.ravel() for part in section.inverse[:2]])
    diagonal = sp.diags_array
    p = k0 * sp.eye_array(len(areas)) - grad @ diagonal(on_nodes) @ grad.T @ diagonal(areas) / k0
    q = diagonal(k0 * permittivity) - diagonal(1 / areas) @ curl.T @ diagonal(on_cells) @ curl / k0
    free = is_free[:2].ravel()
    p, q = (sp.csr_array(matrix)[free][:, free] for matrix in (p, q))

    # Under a mirror in z the two polarizations are apart; without, they come in turns.
    sought = count if section.z_parity or not polarization else 2 * count
    cut_off, matrix = section.cut_off(wavelength_nm), sp.csc_array(p @ q) / k0**2
    # The curl of a gradient vanishes. Its rounding errors would triple the work of factoring.
    matrix.data[abs(matrix.data) < _ROUNDING * abs(matrix.data).max()] = 0
    shifted = matrix - permittivity.max() * sp.eye_array(free.sum(), format="csc")
    factors = splu(shifted, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
    while True:
        values, vectors = eigs(
            matrix,
            min(sought, free.sum() - 2),
            sigma=permittivity.max(),
            OPinv=LinearOperator(matrix.shape, factors.solve, dtype=float),
            tol=_TOLERANCE,
            v0=np.sin(np.arange(free.sum()) ** 2 + 1.0),
        )
        modes: list[Mode] = []
        was_hybrid = is_te = False
        for rank, place in enumerate(np.argsort(-values.real)):
            if (index_squared := values[place].real) <= cut_off:
                return modes
            e, weights = np.zeros((2, len(areas)))
            e[free] = (vectors[:, place] / vectors[abs(vectors[:, place]).argmax(), place]).real
            weights[free] = areas[free] * (q @ e[free]) / (k0 * math.sqrt(index_squared))
            powers = (e * weights).reshape(2, -1).sum(axis=1)
            is_hybrid = abs(powers[0] / powers.sum() - 0.5) < _HYBRID_SPREAD
            # Of two modes that share both polarizations, one counts as each.
            is_partner = is_hybrid and was_hybrid
            is_te = not is_te if is_partner else powers[0] > powers[1]
            was_hybrid = is_hybrid and not is_partner
            if polarization in (None, "te" if is_te else "tm"):
                if is_te:
                    profile = _line_across((weights / areas).reshape(2, *shape)[0], section.z)
                else:
                    # The first node is a wall, whose image lies past the last.
                    profile = _line_across(e.reshape(2, *shape)[1, 1:], section.z)
                sign = np.sign(profile[abs(profile) > 0.5 * abs(profile).max()][0])
                weights, e = (
                    sign * each.reshape(2, *shape) / math.sqrt(powers.sum())
                    for each in (weights, e)
                )
                modes.append(Mode(math.sqrt(index_squared), weights, rank, sign * profile, e))
            if len(modes) == count:
                return modes
        if sought >= free.sum() - 2:
            raise SolverError("the port's cross-section has too few cells for its mode.")
        sought *= 2


def _difference(widths_nm: np.ndarray) -> sp.csr_array:
    """From nodes to the cells that follow them. The node after the last cell is a wall."""
    count = len(widths_nm)
    return sp.csr_array(
        sp.diags_array(1 / widths_nm) @ (sp.eye_array(count, k=1) - sp.eye_array(count))
    )


def _line_across(field: np.ndarray, z: Axis) -> np.ndarray:
    """From a field (t, z), the line in the slab's middle, or in the lowest lobe if that is dark."""
    peaks = abs(field).max(axis=0)
    is_bright = peaks > _BRIGHT_SHARE * peaks.max()
    line = field[:, z.origin if is_bright[z.origin] else is_bright.argmax()]
    return line / np.linalg.norm(line)
