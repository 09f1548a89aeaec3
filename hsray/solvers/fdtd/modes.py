"""A guide's full-vector modes, on the very grid on which they will travel.

Call the direction along the guide l, and that across it t. With e = (Et, Ez) and the magnetic
field turned into g = (Hz, -Ht), Yee's equations for exp(i (omega t - k l)) read k e = P g and
k g = Q e, with

    P = k0 - grad (1 / eps_l) grad^T / k0,     Q = k0 eps - curl^T curl / k0,

where each transpose is weighted by the cells' areas. So k^2 is an eigenvalue of P Q.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import eigs

from hsray.errors import SolverError
from hsray.solvers.contract import Polarization
from hsray.solvers.fdtd.mesh import Axis, Parity


class Section(NamedTuple):
    """The window across a guide. Its ends are metal, but for a mirror at the start of z."""

    t: Axis
    z: Axis
    z_parity: Parity
    #: 1 / eps at Et, Ez and El, each (t, z).
    inverse: tuple[np.ndarray, ...]
    #: The highest permittivity round the guide. A mode below it leaks.
    cladding: float


class Mode(NamedTuple):
    #: k / k0. On the grid, k = 2 sin(beta dl / 2) / dl.
    effective_index: float
    #: The cells' areas times g, (2, t, z): its sum with Et and Ez gives the mode's amplitude.
    weights: np.ndarray


def guided_modes(
    section: Section, wavelength_nm: float, polarization: Polarization, count: int
) -> list[Mode]:
    """The first `count` modes of that polarization, or fewer if no more are guided.

    Each has sum(area e g) = 1, and the first lobe of its Hz (TE) or Ez (TM) is positive.
    """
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
    sought = count if section.z_parity else 2 * count
    while True:
        values, vectors = eigs(
            sp.csc_array(p @ q) / k0**2,
            min(sought, free.sum() - 2),
            sigma=permittivity.max(),
            v0=np.sin(np.arange(free.sum()) ** 2 + 1.0),
        )
        modes: list[Mode] = []
        for place in np.argsort(-values.real):
            if (index_squared := values[place].real) <= section.cladding:
                return modes
            e, weights = np.zeros((2, len(areas)))
            e[free] = (vectors[:, place] / vectors[abs(vectors[:, place]).argmax(), place]).real
            weights[free] = areas[free] * (q @ e[free]) / (k0 * math.sqrt(index_squared))
            powers = (e * weights).reshape(2, -1).sum(axis=1)
            if (powers[0] > powers[1]) == (polarization == "te"):
                shown = (weights / areas if polarization == "te" else e).reshape(2, *shape)
                sign = _first_lobe(shown[int(polarization == "tm"), :, section.z.origin])
                modes.append(
                    Mode(
                        math.sqrt(index_squared),
                        sign * weights.reshape(2, *shape) / math.sqrt(powers.sum()),
                    )
                )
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


def _first_lobe(values: np.ndarray) -> float:
    return float(np.sign(values[abs(values) > 0.5 * abs(values).max()][0]))
