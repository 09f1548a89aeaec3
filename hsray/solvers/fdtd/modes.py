"""A guide's full-vector modes, on the very grid on which they will travel.

Call the direction along the guide l, and that across it t. With e = (Et, Ez) and the magnetic
field turned into g = (Hz, -Ht), Yee's equations for exp(i (omega t - k l)) read k e = P g and
k g = Q e, with

    P = k0 - grad (1 / eps_l) grad^T / k0,     Q = k0 eps - curl^T curl / k0,

where each transpose is weighted by the cells' areas. So k^2 is an eigenvalue of P Q.
"""

import hashlib
import math
from collections.abc import Hashable
from threading import Lock
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from cachetools import LRUCache, cached
from scipy.sparse.linalg import LinearOperator, eigs, splu

from hsray.errors import SolverError
from hsray.solvers.contract import Polarization
from hsray.solvers.fdtd.mesh import slab_permittivity
from hsray.solvers.fdtd.yee_grid import Axis, Parity

# A level is bright if the field on it reaches this share of the field's peak.
_BRIGHT_SHARE = 0.3
# A mode whose share of TE power is this close to a half is a hybrid.
_HYBRID_SPREAD = 0.15
# Unguided modes lie close together, and would take minutes to tell apart to the last digit.
_EIGENVALUE_TOLERANCE = 1e-7
# An entry of P Q below this share of the largest is a rounding error.
_ROUNDING = 1e-12
_MOST_KEPT_SOLVES = 32


class Section(NamedTuple):
    """The cross-section across a guide. Its ends are metal, but for a mirror at the start of z."""

    #: The axis across the guide, in the plane of the chip.
    t: Axis
    z: Axis
    #: The parity of the mirror at the start of z, or 0 if there is none.
    z_parity: Parity
    #: 1 / eps at Et, Ez and El, each (t, z).
    inverse: tuple[np.ndarray, ...]
    #: The highest permittivity of the two half-spaces.
    outside: float

    def cut_off(self, wavelength_nm: float) -> float:
        """Return the n^2 below which a mode leaks: into a half-space, or sideways into a slab."""
        beside_the_guide = 1 / self.inverse[0][0]
        in_slab = slab_permittivity(
            self.z, beside_the_guide, wavelength_nm, is_mirrored=bool(self.z_parity)
        )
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


class _Operators(NamedTuple):
    """The matrices P and Q of a cross-section, over the entries of e that no wall holds at 0."""

    p: sp.csr_array
    q: sp.csr_array
    #: Whether each entry of e is free, (2 t z,).
    is_free: np.ndarray
    #: The area for which each entry of e stands, (2 t z,).
    areas_nm2: np.ndarray
    highest_permittivity: float


def _cache_key(
    section: Section, wavelength_nm: float, polarization: Polarization | None, count: int
) -> Hashable:
    """Return a key that is equal for equal solves. Most ports share their section with another."""
    arrays = (
        section.t.widths_nm(on_nodes=False),
        section.z.widths_nm(on_nodes=False),
        *section.inverse,
    )
    digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
    return digest, section.z_parity, section.outside, wavelength_nm, polarization, count


@cached(LRUCache(maxsize=_MOST_KEPT_SOLVES), key=_cache_key, lock=Lock())
def guided_modes(
    section: Section, wavelength_nm: float, polarization: Polarization | None, count: int
) -> list[Mode]:
    """Solve the first guided modes of a cross-section.

    Args:
        section: The cross-section.
        wavelength_nm: The wavelength in a vacuum.
        polarization: The polarization of the wanted modes, or None for either.
        count: How many modes are wanted.

    Returns:
        The modes by falling index, and fewer than `count` if no more are guided. Each has
        sum(area e g) = 1, and the first lobe of its Hz (TE) or Ez (TM) is positive. The list is
        cached, so do not change it.

    Raises:
        SolverError: If the section has too few cells to hold the modes.
    """
    k0 = 2 * math.pi / wavelength_nm
    operators = _operators(section, k0)
    cut_off = section.cut_off(wavelength_nm)
    # The eigenvalues of this matrix are n^2.
    matrix = sp.csc_array(operators.p @ operators.q) / k0**2
    # The curl of a gradient vanishes. Its rounding errors would triple the work of factoring.
    matrix.data[abs(matrix.data) < _ROUNDING * abs(matrix.data).max()] = 0

    # Shift and invert, to find the eigenvalues that lie nearest to the highest permittivity.
    size = matrix.shape[0]
    shift = operators.highest_permittivity
    factors = splu(
        matrix - shift * sp.eye_array(size, format="csc"),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=1e-3,
        options={"SymmetricMode": True},
    )
    most_eigenvalues = size - 2
    sought = count
    if polarization and not section.z_parity:
        # Under a mirror in z the two polarizations are apart; without, they come in turns.
        sought = 2 * count
    while True:
        values, vectors = eigs(
            matrix,
            k=min(sought, most_eigenvalues),
            sigma=shift,
            OPinv=LinearOperator(matrix.shape, factors.solve, dtype=float),
            tol=_EIGENVALUE_TOLERANCE,
            # A fixed start with no symmetry, so that every solve gives the same bits.
            v0=np.sin(np.arange(size) ** 2 + 1.0),
        )
        modes: list[Mode] = []
        is_te = False
        awaits_partner = False
        for rank, column in enumerate(np.argsort(-values.real)):
            index_squared = values[column].real
            if index_squared <= cut_off:
                return modes
            index = math.sqrt(index_squared)
            electric, weights = _fields(operators, vectors[:, column], k0 * index)

            te_power, tm_power = (electric * weights).reshape(2, -1).sum(axis=1)
            power = te_power + tm_power
            is_hybrid = abs(te_power / power - 0.5) < _HYBRID_SPREAD
            if is_hybrid and awaits_partner:
                # Of two modes that share both polarizations, one counts as each.
                is_te = not is_te
                awaits_partner = False
            else:
                is_te = te_power > tm_power
                awaits_partner = is_hybrid

            is_wanted = polarization is None or is_te == (polarization == "te")
            if is_wanted:
                shape = (2, section.t.cells, section.z.cells)
                if is_te:
                    main_field = (weights / operators.areas_nm2).reshape(shape)[0]
                else:
                    # The first node is a wall, whose image lies past the last.
                    main_field = electric.reshape(shape)[1, 1:]
                profile = _line_across(main_field, section.z)
                sign = _sign_of_first_lobe(profile)
                mode = Mode(
                    effective_index=index,
                    weights=sign * weights.reshape(shape) / math.sqrt(power),
                    rank=rank,
                    profile=sign * profile,
                    electric=sign * electric.reshape(shape) / math.sqrt(power),
                )
                modes.append(mode)
            if len(modes) == count:
                return modes
        if sought >= most_eigenvalues:
            raise SolverError("the port's cross-section has too few cells for its mode.")
        sought *= 2


def _operators(section: Section, k0: float) -> _Operators:
    """Return the matrices P and Q of the module's docstring. k0 is in 1 / nm."""
    inverse_t, inverse_z, inverse_l = section.inverse
    t_count, z_count = inverse_t.shape
    t_cells_nm = section.t.widths_nm(on_nodes=False)
    t_nodes_nm = section.t.widths_nm(on_nodes=True)
    z_cells_nm = section.z.widths_nm(on_nodes=False)
    z_nodes_nm = section.z.widths_nm(on_nodes=True)

    d_dt = sp.kron(_derivative(t_cells_nm), sp.eye_array(z_count))
    d_dz = sp.kron(sp.eye_array(t_count), _derivative(z_cells_nm))
    grad = sp.vstack([d_dt, d_dz])
    curl = sp.hstack([-d_dz, d_dt])

    # E parallel to a metal wall vanishes on it. The three planes are for Et, Ez and El.
    is_free = np.ones((3, t_count, z_count), bool)
    is_free[[1, 2], 0, :] = False
    if section.z_parity != 1:
        is_free[[0, 2], :, 0] = False

    et_areas_nm2 = np.outer(t_cells_nm, z_nodes_nm)
    ez_areas_nm2 = np.outer(t_nodes_nm, z_cells_nm)
    el_areas_nm2 = np.outer(t_nodes_nm, z_nodes_nm)
    hl_areas_nm2 = np.outer(t_cells_nm, z_cells_nm)
    areas_nm2 = np.concatenate([et_areas_nm2.ravel(), ez_areas_nm2.ravel()])
    permittivity = 1 / np.concatenate([inverse_t.ravel(), inverse_z.ravel()])

    at_el = sp.diags_array((is_free[2] * inverse_l / el_areas_nm2).ravel())
    at_hl = sp.diags_array(hl_areas_nm2.ravel())
    grad_grad = grad @ at_el @ grad.T @ sp.diags_array(areas_nm2)
    curl_curl = sp.diags_array(1 / areas_nm2) @ curl.T @ at_hl @ curl
    p = k0 * sp.eye_array(len(areas_nm2)) - grad_grad / k0
    q = sp.diags_array(k0 * permittivity) - curl_curl / k0
    free = is_free[:2].ravel()
    return _Operators(
        p=sp.csr_array(p)[free][:, free],
        q=sp.csr_array(q)[free][:, free],
        is_free=free,
        areas_nm2=areas_nm2,
        highest_permittivity=permittivity.max(),
    )


def _fields(
    operators: _Operators, eigenvector: np.ndarray, wavenumber: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a mode's e, real with a peak of 1, and the areas times g = Q e / k. Both are flat."""
    is_free = operators.is_free
    peak = eigenvector[abs(eigenvector).argmax()]
    electric = np.zeros(len(is_free))
    electric[is_free] = (eigenvector / peak).real
    weights = np.zeros(len(is_free))
    weights[is_free] = operators.areas_nm2[is_free] * (operators.q @ electric[is_free]) / wavenumber
    return electric, weights


def _derivative(widths_nm: np.ndarray) -> sp.csr_array:
    """Return the derivative from nodes to the cells that follow them. The last node is a wall."""
    count = len(widths_nm)
    difference = sp.eye_array(count, k=1) - sp.eye_array(count)
    return sp.csr_array(sp.diags_array(1 / widths_nm) @ difference)


def _line_across(field: np.ndarray, z: Axis) -> np.ndarray:
    """Return one line of a field (t, z), with a norm of 1.

    The line lies in the core's middle, or in the lowest lobe if the middle is dark.
    """
    peaks = abs(field).max(axis=0)
    is_bright = peaks > _BRIGHT_SHARE * peaks.max()
    level = z.origin
    if not is_bright[level]:
        level = is_bright.argmax()
    line = field[:, level]
    return line / np.linalg.norm(line)


def _sign_of_first_lobe(profile: np.ndarray) -> float:
    """Return the sign of the first entry that passes half of the profile's peak."""
    is_in_a_lobe = abs(profile) > 0.5 * abs(profile).max()
    return np.sign(profile[is_in_a_lobe][0])
