"""The wave equation as one complex symmetric matrix, with vectors for the ports.

Both polarizations read -div(w grad u) - m u = source, in units of the cell, with time as
exp(+i omega t). For TM, u = Ez, w = 1 and m = (k0 cell)^2 eps. For TE, u = Hz, w = 1 / eps on the
edge between two nodes, and m = (k0 cell)^2. The domain's edges are periodic, behind the PML.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from hsray.solvers.fdfd.domain import Domain, GridPort

#: Port p has the vectors numbered KINDS * p plus each of these.
SOURCE, INCOMING, OUTGOING, KINDS = 0, 1, 2, 3
# ceviche adds this to a permittivity before it divides by it.
_GUARD = 1e-5
_SPEED_OF_LIGHT_M_PER_S = 299_792_458.0


class Coefficients(NamedTuple):
    """Each shaped (x, y). `weights[axis]` belongs to the edge from a node to the next along it."""

    mass: np.ndarray
    weights: np.ndarray


def angular_frequency(wavelength_nm: float) -> float:
    return 2 * math.pi * _SPEED_OF_LIGHT_M_PER_S / (wavelength_nm * 1e-9)


def phase_per_cell(domain: Domain, wavelength_nm: float) -> float:
    """k0 * cell, with ceviche's rounded speed of light."""
    from ceviche.constants import C_0

    return angular_frequency(wavelength_nm) / C_0 * domain.grid_nm * 1e-9


def coefficients(domain: Domain, wavelength_nm: float, density: np.ndarray) -> Coefficients:
    """m and w for `density`, which is any rectangle of the domain."""
    permittivity, k0_squared = (
        domain.permittivity(density),
        phase_per_cell(domain, wavelength_nm) ** 2,
    )
    if domain.polarization == "tm":
        return Coefficients(k0_squared * permittivity, np.ones((2, *density.shape)))
    # E lies along the face between two pixels, where the mean of their permittivities is exact.
    sums = np.stack([permittivity + np.roll(permittivity, -1, axis) for axis in (0, 1)])
    return Coefficients(np.full(density.shape, k0_squared), 1 / (sums / 2 + _GUARD))


def system_matrix(domain: Domain, wavelength_nm: float, density: np.ndarray) -> sp.csr_array:
    """A = sum over axes of D^T diag(w s_across / s_along) D - diag(m s_x s_y); (nodes, nodes).

    D is the difference along an edge. Scaling each row by its node's stretches s makes A symmetric.
    """
    mass, weights = coefficients(domain, wavelength_nm, density)
    (node_x, edge_x), (node_y, edge_y) = stretches(domain, wavelength_nm)
    on_edges = np.stack([np.outer(1 / edge_x, node_y), np.outer(node_x, 1 / edge_y)])
    return matrix_of(Coefficients(mass * np.outer(node_x, node_y), weights * on_edges))


def matrix_of(equation: Coefficients) -> sp.csr_array:
    """A = sum over axes of D^T diag(w) D - diag(m)."""
    across_x, across_y = (sp.eye_array(cells) for cells in equation.mass.shape)
    along_x, along_y = (_difference(cells) for cells in equation.mass.shape)
    differences = sp.kron(along_x, across_y), sp.kron(across_x, along_y)
    matrix = -sp.diags_array(equation.mass.ravel())
    for difference, weights in zip(differences, equation.weights, strict=True):
        matrix = matrix + difference.T @ sp.diags_array(weights.ravel()) @ difference
    return sp.csr_array(matrix)


def port_vectors(domain: Domain, wavelength_nm: float) -> sp.csc_array:
    """Shaped (nodes, KINDS * ports): a port's source, and the rows that read its two waves off u.

    A wave a exp(-i beta n) that runs in direction d is read from two lines of nodes, as
    a = d i (u[n] - u[n - 1]) / k + (u[n] + u[n - 1]) / (2 cos(beta / 2)), with k = 2 sin(beta / 2).
    """
    (node_x, _), (node_y, _) = stretches(domain, wavelength_nm)
    nodes = np.arange(domain.background.size).reshape(domain.shape)
    entries = []
    for number, port in enumerate(domain.ports):
        profile, wavenumber = guided_mode(domain, port, wavelength_nm)
        line = nodes[port.line(port.source)]
        stretch = node_x[line // domain.shape[1]] * node_y[line % domain.shape[1]]
        entries.append((line, KINDS * number + SOURCE, profile * stretch))
        beta = 2 * math.asin(wavenumber / 2)
        # For Ez, ceviche's monitors leave this cosine out, and hsray agrees with them.
        cosine = 1 if domain.polarization == "tm" else math.cos(beta / 2)
        span = domain.design_slices[port.axis]
        cells_to_edge = span.start - port.monitor if port.inward > 0 else port.monitor - span.stop
        for kind, towards in ((INCOMING, 1), (OUTGOING, -1)):
            # The norm makes |a|^2 a power, and the phase moves the plane to the region's edge.
            scale = math.sqrt(wavenumber * cosine) * np.exp(-1j * towards * beta * cells_to_edge)
            for position, slope in ((port.monitor, 1j), (port.monitor - 1, -1j)):
                weight = scale * (towards * port.inward * slope / wavenumber + 0.5 / cosine)
                entries.append(
                    (nodes[port.line(position)], KINDS * number + kind, weight * profile)
                )
    rows, values = (np.concatenate([entry[part] for entry in entries]) for part in (0, 2))
    columns = np.concatenate([np.full(len(line), column) for line, column, _ in entries])
    return sp.csc_array((values, (rows, columns)), shape=(nodes.size, KINDS * len(domain.ports)))


def guided_mode(domain: Domain, port: GridPort, wavelength_nm: float) -> tuple[np.ndarray, float]:
    """The `line_mode` of a port's span."""
    line = domain.background[port.line(port.source)]
    (mass,), ((along,), (across,)) = coefficients(domain, wavelength_nm, line[None])
    return line_mode(mass, along, across, port.mode)


def line_mode(
    mass: np.ndarray, along: np.ndarray, across: np.ndarray, order: int
) -> tuple[np.ndarray, float]:
    """w u on a line across a guide, and k = 2 sin(beta / 2) for its phase beta per cell.

    The mode solves (m - D^T w_across D) u = k^2 w_along u, and has u^T w_along u = 1.
    """
    difference = _difference(len(mass))
    operator = np.diag(mass) - (difference.T @ sp.diags_array(across) @ difference).toarray()
    place, root = len(mass) - order, np.sqrt(along)
    values, shapes = scipy.linalg.eigh(
        operator / np.outer(root, root), subset_by_index=(place, place)
    )
    field = shapes[:, 0] / root
    first_lobe = field[np.abs(field) > 0.5 * np.abs(field).max()][0]
    return along * field * np.sign(first_lobe), math.sqrt(values[0])


def scattering_and_adjoint_mix(amplitudes: np.ndarray, port: int) -> tuple[np.ndarray, np.ndarray]:
    """From what the port vectors read off the field u of `port`'s source: S[:, port], and a matrix.

    Its column p mixes the port vectors into the source of an adjoint field v, with which
    dS[p, port] = -v^T dA u. The incoming wave is in that source because S is divided by it.
    """
    incoming, outgoing = amplitudes[KINDS * port + INCOMING], amplitudes[OUTGOING::KINDS]
    mix = np.zeros((len(amplitudes), len(outgoing)), complex)
    mix[OUTGOING::KINDS] = np.eye(len(outgoing))
    mix[KINDS * port + INCOMING] = -outgoing / incoming
    return outgoing / incoming, mix / incoming


def stretches(domain: Domain, wavelength_nm: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each axis, ceviche's PML stretch at each node, and on the edge to the next."""
    from ceviche.derivatives import create_sfactor

    omega, cell_m = angular_frequency(wavelength_nm), domain.grid_nm * 1e-9
    found = []
    for cells in domain.shape:
        forward, backward = (
            create_sfactor(k, omega, cell_m, cells, domain.pml_cells) for k in "fb"
        )
        is_tm = domain.polarization == "tm"
        found.append((forward, np.roll(backward, -1)) if is_tm else (backward, forward))
    return found


def _difference(cells: int) -> sp.csr_array:
    """u[n + 1] - u[n], round a periodic line."""
    return sp.csr_array(
        sp.eye_array(cells, k=1) + sp.eye_array(cells, k=1 - cells) - sp.eye_array(cells)
    )
