"""The wave equation as one complex symmetric matrix, with vectors for the ports.

Both polarizations read -div(w grad u) - m u = source, in units of the cell, with time as
exp(+i omega t). For TM, u = Ez, w = 1 and m = (k0 cell)^2 eps. For TE, u = Hz, w = 1 / eps on the
edge between two nodes, and m = (k0 cell)^2. The domain's edges are periodic, behind the PML.

The code calls m the mass and w the weights. Nodes are numbered as `ravel` orders an array (x, y).
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from hsray.solvers.fdfd.domain import Domain, GridPort

# Port p has three vectors, numbered VECTORS_PER_PORT * p plus SOURCE, INCOMING or OUTGOING. The
# first launches its mode, and the others read the amplitudes of its two waves.
SOURCE = 0
INCOMING = 1
OUTGOING = 2
VECTORS_PER_PORT = 3

# ceviche adds this to a permittivity before it divides by it.
_DIVISION_GUARD = 1e-5
_SPEED_OF_LIGHT_M_PER_S = 299_792_458.0


class Coefficients(NamedTuple):
    """The coefficients of -div(w grad u) - m u on a grid."""

    #: m at each node, (x, y).
    mass: np.ndarray
    #: w on each edge, (2, x, y). `weights[axis]` is on the edge from a node to the next along it.
    weights: np.ndarray


class _Stretch(NamedTuple):
    """The PML's complex stretch s of one axis. Each array is shaped (cells,)."""

    at_nodes: np.ndarray
    #: On the edge from each node to the next.
    on_edges: np.ndarray


def angular_frequency(wavelength_nm: float) -> float:
    """Return omega in rad / s, for a vacuum wavelength."""
    return 2 * math.pi * _SPEED_OF_LIGHT_M_PER_S / (wavelength_nm * 1e-9)


def phase_per_cell(domain: Domain, wavelength_nm: float) -> float:
    """Return k0 * cell in radians, with ceviche's rounded speed of light."""
    from ceviche.constants import C_0

    return angular_frequency(wavelength_nm) / C_0 * domain.grid_nm * 1e-9


def coefficients(domain: Domain, wavelength_nm: float, density: np.ndarray) -> Coefficients:
    """Return m and w, without the PML, on any rectangle of the domain whose `density` is given."""
    permittivity = domain.permittivity(density)
    k0_squared = phase_per_cell(domain, wavelength_nm) ** 2
    if domain.polarization == "tm":
        return Coefficients(mass=k0_squared * permittivity, weights=np.ones((2, *density.shape)))

    # E lies along the face between two pixels, where the mean of their permittivities is exact.
    sums = np.stack([permittivity + np.roll(permittivity, -1, axis) for axis in (0, 1)])
    weights = 1 / (sums / 2 + _DIVISION_GUARD)
    return Coefficients(mass=np.full(density.shape, k0_squared), weights=weights)


def system_matrix(domain: Domain, wavelength_nm: float, density: np.ndarray) -> sp.csr_array:
    """Build the matrix of the whole domain, with its PML.

        A = sum over axes of D^T diag(w s_across / s_along) D - diag(m s_x s_y)

    D is the difference along an edge. Scaling each row by its node's stretches s makes A symmetric.

    Args:
        density: The density of the whole domain, (x, y).

    Returns:
        A, complex and shaped (nodes, nodes).
    """
    mass, weights = coefficients(domain, wavelength_nm, density)
    s_x, s_y = _pml_stretches(domain, wavelength_nm)
    on_x_edges = np.outer(1 / s_x.on_edges, s_y.at_nodes)
    on_y_edges = np.outer(s_x.at_nodes, 1 / s_y.on_edges)
    stretched = Coefficients(
        mass=mass * np.outer(s_x.at_nodes, s_y.at_nodes),
        weights=weights * np.stack([on_x_edges, on_y_edges]),
    )
    return matrix_of(stretched)


def matrix_of(equation: Coefficients) -> sp.csr_array:
    """Build A = sum over axes of D^T diag(w) D - diag(m), shaped (nodes, nodes)."""
    cells_x, cells_y = equation.mass.shape
    along_x = sp.kron(_difference(cells_x), sp.eye_array(cells_y))
    along_y = sp.kron(sp.eye_array(cells_x), _difference(cells_y))
    matrix = -sp.diags_array(equation.mass.ravel())
    for difference, weights in zip((along_x, along_y), equation.weights, strict=True):
        matrix = matrix + difference.T @ sp.diags_array(weights.ravel()) @ difference
    return sp.csr_array(matrix)


def port_vectors(domain: Domain, wavelength_nm: float) -> sp.csc_array:
    """Build each port's source, and the two vectors that read its waves off a field u.

    Returns:
        The vectors as columns, (nodes, VECTORS_PER_PORT * ports). A wave's amplitude is the
        product of its vector and u, with no conjugate.
    """
    s_x, s_y = _pml_stretches(domain, wavelength_nm)
    nodes = np.arange(domain.background.size).reshape(domain.shape)
    rows = []
    columns = []
    values = []

    def add_line(line_nodes: np.ndarray, column: int, line_values: np.ndarray) -> None:
        """Give one vector its values on a line of nodes."""
        rows.append(line_nodes)
        columns.append(np.full(len(line_nodes), column))
        values.append(line_values)

    for number, port in enumerate(domain.ports):
        first_column = VECTORS_PER_PORT * number
        profile, wavenumber = guided_mode(domain, port, wavelength_nm)

        # The source is scaled by its nodes' stretches, as the rows of A are.
        source_nodes = nodes[port.line(port.source)]
        x, y = np.divmod(source_nodes, domain.shape[1])
        stretch = s_x.at_nodes[x] * s_y.at_nodes[y]
        add_line(source_nodes, first_column + SOURCE, profile * stretch)

        for kind, inwards in ((INCOMING, 1), (OUTGOING, -1)):
            for position, weight in _monitor_weights(domain, port, wavenumber, inwards).items():
                add_line(nodes[port.line(position)], first_column + kind, weight * profile)

    places = (np.concatenate(rows), np.concatenate(columns))
    shape = (nodes.size, VECTORS_PER_PORT * len(domain.ports))
    return sp.csc_array((np.concatenate(values), places), shape=shape)


def _monitor_weights(
    domain: Domain, port: GridPort, wavenumber: float, inwards: int
) -> dict[int, complex]:
    """Return the weight of each of a monitor's two lines, by its position along the guide.

    `inwards` is +1 for the incoming wave and -1 for the outgoing one. A wave a exp(-i beta n) that
    runs in direction d is read as

        a = d i (u[n] - u[n - 1]) / k + (u[n] + u[n - 1]) / (2 cos(beta / 2)),

    where k = 2 sin(beta / 2) is the `wavenumber`.
    """
    beta = 2 * math.asin(wavenumber / 2)
    cosine = math.cos(beta / 2)
    if domain.polarization == "tm":
        # For Ez, ceviche's monitors leave this cosine out, and hsray agrees with them.
        cosine = 1

    region = domain.design_slices[port.axis]
    edge = region.start if port.inward > 0 else region.stop
    cells_to_edge = port.inward * (edge - port.monitor)

    # The norm makes |a|^2 a power, and the phase moves the plane to the region's edge.
    scale = math.sqrt(wavenumber * cosine) * np.exp(-1j * inwards * beta * cells_to_edge)
    direction = inwards * port.inward
    weights = {}
    for position, slope in ((port.monitor, 1j), (port.monitor - 1, -1j)):
        weights[position] = scale * (direction * slope / wavenumber + 0.5 / cosine)
    return weights


def guided_mode(domain: Domain, port: GridPort, wavelength_nm: float) -> tuple[np.ndarray, float]:
    """Return the profile and the wavenumber of a port's mode, as `line_mode` defines them."""
    density = domain.background[port.line(port.source)]
    # The line is taken as a grid of one row, whose first axis runs along the guide.
    mass, (along, across) = coefficients(domain, wavelength_nm, density[None])
    return line_mode(mass[0], along[0], across[0], port.mode)


def line_mode(
    mass: np.ndarray, along: np.ndarray, across: np.ndarray, order: int
) -> tuple[np.ndarray, float]:
    """Solve (m - D^T w_across D) u = k^2 w_along u for one mode, on a line across a guide.

    Args:
        mass: m on the line, (cells,).
        along: w on the edges that run along the guide, (cells,).
        across: w on the edge from each node of the line to the next, (cells,).
        order: 1 for the fundamental mode.

    Returns:
        The profile w_along u, (cells,), where u^T w_along u = 1 and the first lobe is positive;
        and the wavenumber k. In units of the cell, k = 2 sin(beta / 2) for a phase beta per cell.
    """
    difference = _difference(len(mass))
    operator = np.diag(mass) - (difference.T @ sp.diags_array(across) @ difference).toarray()
    # In terms of sqrt(w_along) u, the eigenproblem is an ordinary symmetric one.
    root = np.sqrt(along)
    index = len(mass) - order
    eigenvalues, eigenvectors = scipy.linalg.eigh(
        operator / np.outer(root, root), subset_by_index=(index, index)
    )
    field = eigenvectors[:, 0] / root
    is_in_a_lobe = np.abs(field) > 0.5 * np.abs(field).max()
    sign = np.sign(field[is_in_a_lobe][0])
    return along * field * sign, math.sqrt(eigenvalues[0])


def scattering_and_adjoint_mix(amplitudes: np.ndarray, port: int) -> tuple[np.ndarray, np.ndarray]:
    """Return one column of S, and the sources of the adjoint fields that differentiate it.

    Args:
        amplitudes: What each port vector reads off the field u of `port`'s source, (vectors,).
        port: The input port, from 0.

    Returns:
        S[:, port], shaped (ports,), and a matrix (vectors, ports). Its column p mixes the port
        vectors into the source of an adjoint field v, with which dS[p, port] = -v^T dA u. The
        incoming wave is in that source because S is divided by it.
    """
    incoming_index = VECTORS_PER_PORT * port + INCOMING
    incoming = amplitudes[incoming_index]
    outgoing = amplitudes[OUTGOING::VECTORS_PER_PORT]
    mix = np.zeros((len(amplitudes), len(outgoing)), complex)
    mix[OUTGOING::VECTORS_PER_PORT] = np.eye(len(outgoing))
    mix[incoming_index] = -outgoing / incoming
    return outgoing / incoming, mix / incoming


def _pml_stretches(domain: Domain, wavelength_nm: float) -> list[_Stretch]:
    """Return ceviche's PML stretch along x and along y."""
    from ceviche.derivatives import create_sfactor

    omega = angular_frequency(wavelength_nm)
    cell_m = domain.grid_nm * 1e-9
    stretches = []
    for cells in domain.shape:
        forward = create_sfactor("f", omega, cell_m, cells, domain.pml_cells)
        backward = create_sfactor("b", omega, cell_m, cells, domain.pml_cells)
        if domain.polarization == "tm":
            stretches.append(_Stretch(at_nodes=forward, on_edges=np.roll(backward, -1)))
        else:
            stretches.append(_Stretch(at_nodes=backward, on_edges=forward))
    return stretches


def _difference(cells: int) -> sp.csr_array:
    """Return the matrix D that gives u[n + 1] - u[n], round a periodic line."""
    next_node = sp.eye_array(cells, k=1) + sp.eye_array(cells, k=1 - cells)
    return sp.csr_array(next_node - sp.eye_array(cells))
