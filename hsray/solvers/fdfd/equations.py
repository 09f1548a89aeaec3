"""ceviche's equations as one complex symmetric matrix, with vectors for the ports.

Rows are scaled by the cell area and the PML's stretch, so that away from the PML a node has -1 for
each neighbour and 4 - (k0 * cell)^2 * permittivity on the diagonal. Edges are periodic.
"""

import math

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from hsray.solvers.fdfd.layout import GridPort, Layout

SOURCE, INCOMING, FIRST_OUTGOING = 0, 1, 2
_SPEED_OF_LIGHT_M_PER_S = 299_792_458.0


def angular_frequency(wavelength_nm: float) -> float:
    return 2 * math.pi * _SPEED_OF_LIGHT_M_PER_S / (wavelength_nm * 1e-9)


def phase_per_cell(layout: Layout, wavelength_nm: float) -> float:
    """k0 * cell, with ceviche's rounded speed of light."""
    from ceviche.constants import C_0

    return angular_frequency(wavelength_nm) / C_0 * layout.grid_nm * 1e-9


def system_matrix(layout: Layout, wavelength_nm: float, density: np.ndarray) -> sp.csr_array:
    (forward_x, backward_x), (forward_y, backward_y) = _stretches(layout, wavelength_nm)
    mass = phase_per_cell(layout, wavelength_nm) ** 2 * layout.permittivity(density)
    return sp.csr_array(
        sp.kron(_stiffness(backward_x), sp.diags_array(forward_y))
        + sp.kron(sp.diags_array(forward_x), _stiffness(backward_y))
        - sp.diags_array((mass * np.outer(forward_x, forward_y)).ravel())
    )


def port_vectors(layout: Layout, wavelength_nm: float) -> np.ndarray:
    """Shaped (nodes, 2 + ports): the source, then rows that read mode amplitudes off Ez.

    The amplitudes are the one entering by the first port, and the one leaving by each port.
    """
    vectors = np.zeros((FIRST_OUTGOING + len(layout.ports), *layout.shape), complex)
    for number, port in enumerate(layout.ports):
        profile, wavenumber = guided_mode(layout, port, wavelength_nm)
        directions = {FIRST_OUTGOING + number: -port.inward}
        if number == 0:
            directions[INCOMING] = port.inward
            vectors[SOURCE][port.line(port.source)] = profile
        # H lies between two lines of Ez: it is their difference, and Ez there is their mean.
        for column, direction in directions.items():
            for position, slope in ((port.monitor, 1j), (port.monitor - 1, -1j)):
                weight = (slope + direction * wavenumber / 2) / math.sqrt(wavenumber)
                vectors[column][port.line(position)] = weight * profile
    (forward_x, _), (forward_y, _) = _stretches(layout, wavelength_nm)
    vectors[SOURCE] *= np.outer(forward_x, forward_y)
    return vectors.reshape(len(vectors), -1).T


def guided_mode(layout: Layout, port: GridPort, wavelength_nm: float) -> tuple[np.ndarray, float]:
    """The port's Ez profile, of norm 1, and its wavenumber in radians per cell."""
    permittivity = layout.permittivity(layout.background[port.line(port.source)])
    mass = phase_per_cell(layout, wavelength_nm) ** 2 * permittivity
    operator, place = (
        np.diag(mass) - _stiffness(np.ones(len(mass))).toarray(),
        len(mass) - port.mode,
    )
    values, profiles = scipy.linalg.eigh(operator, subset_by_index=(place, place))
    profile = profiles[:, 0]
    first_lobe = profile[np.abs(profile) > 0.5 * np.abs(profile).max()][0]
    return profile * np.sign(first_lobe), math.sqrt(values[0])


def powers_and_adjoint_mix(amplitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From what each port vector reads off the source's field: the powers, and a matrix.

    Its column p mixes the port vectors into the adjoint source of power p. The derivative of that
    power by a node's permittivity is (k0 * cell)^2 * Re(adjoint field * field).
    """
    scattering = amplitudes[FIRST_OUTGOING:] / amplitudes[INCOMING]
    weights = 2 * scattering.conj() / amplitudes[INCOMING]
    mix = np.vstack([np.zeros_like(weights), -weights * scattering, np.diag(weights)])
    return np.abs(scattering) ** 2, mix


def _stretches(layout: Layout, wavelength_nm: float) -> list[list[np.ndarray]]:
    from ceviche.derivatives import create_sfactor

    omega, cell_m = angular_frequency(wavelength_nm), layout.grid_nm * 1e-9
    return [
        [create_sfactor(kind, omega, cell_m, cells, layout.pml_cells) for kind in "fb"]
        for cells in layout.shape
    ]


def _stiffness(backward_stretch: np.ndarray) -> sp.csr_array:
    cells = len(backward_stretch)
    difference = sp.eye_array(cells) - sp.eye_array(cells, k=-1) - sp.eye_array(cells, k=cells - 1)
    return sp.csr_array(difference.T @ sp.diags_array(1 / backward_stretch) @ difference)
