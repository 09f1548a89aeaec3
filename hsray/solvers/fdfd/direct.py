"""A solve of the whole domain by one sparse LU with pivoting: slow, but safe for any design."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from hsray.solvers.fdfd.domain import Domain, Solution
from hsray.solvers.fdfd.equations import (
    INCOMING,
    SOURCE,
    VECTORS_PER_PORT,
    coefficients,
    phase_per_cell,
    port_vectors,
    scattering_and_adjoint_mix,
    system_matrix,
)


def solve_directly(
    domain: Domain,
    wavelength_nm: float,
    design: np.ndarray,
    inputs: Sequence[int],
    with_jacobian: bool,
) -> Solution:
    """Solve one design at one wavelength.

    Args:
        domain: The device, with the materials of this wavelength.
        design: The density in the design region, (x, y).
        inputs: The ports, from 0, by which light enters in turn.
        with_jacobian: Whether to solve the adjoint fields too.

    Returns:
        S, and if asked for its derivative by each pixel.
    """
    factors = _factor(domain, wavelength_nm, design)
    vectors = port_vectors(domain, wavelength_nm)
    columns = []
    jacobians = []
    for port in inputs:
        field = factors.solve(_source(vectors, port))
        column, adjoint_mix = scattering_and_adjoint_mix(field @ vectors, port)
        columns.append(column)
        if with_jacobian:
            forward = field.reshape(domain.shape)
            adjoints = factors.solve(vectors @ adjoint_mix).T.reshape(-1, *domain.shape)
            jacobians.append(_jacobian(domain, wavelength_nm, design, forward, adjoints))
    if with_jacobian:
        return Solution(np.array(columns), np.array(jacobians))
    return Solution(np.array(columns), jacobian=None)


def direct_field(domain: Domain, wavelength_nm: float, design: np.ndarray, port: int) -> np.ndarray:
    """Return u on the whole domain, (x, y), for a mode that enters by `port` with amplitude 1."""
    vectors = port_vectors(domain, wavelength_nm)
    field = _factor(domain, wavelength_nm, design).solve(_source(vectors, port))
    amplitudes = field @ vectors
    incoming = amplitudes[VECTORS_PER_PORT * port + INCOMING]
    return (field / incoming).reshape(domain.shape)


def _source(vectors: sp.csc_array, port: int) -> np.ndarray:
    """Return a port's source as a dense array, (nodes,)."""
    column = VECTORS_PER_PORT * port + SOURCE
    return vectors[:, [column]].toarray()[:, 0]


def _jacobian(
    domain: Domain,
    wavelength_nm: float,
    design: np.ndarray,
    field: np.ndarray,
    adjoints: np.ndarray,
) -> np.ndarray:
    """Return -v^T (dA / dx) u for each of the `adjoints` v and each pixel x: (ports, x, y).

    For TM that is (k0 cell)^2 u v per unit of permittivity. For TE each of the pixel's four edges
    gives w^2 / 2 times the product of the two fields' differences along it.
    """
    if domain.polarization == "tm":
        products = phase_per_cell(domain, wavelength_nm) ** 2 * field * adjoints
    else:
        products = np.zeros_like(adjoints)
        weights = coefficients(domain, wavelength_nm, domain.density(design)).weights
        for axis in (-2, -1):
            field_steps = np.roll(field, -1, axis) - field
            adjoint_steps = np.roll(adjoints, -1, axis) - adjoints
            on_edges = weights[axis] ** 2 / 2 * field_steps * adjoint_steps
            products += on_edges + np.roll(on_edges, 1, axis)
    return domain.contrast * products[:, *domain.design_slices]


def _factor(domain: Domain, wavelength_nm: float, design: np.ndarray) -> SuperLU:
    matrix = system_matrix(domain, wavelength_nm, domain.density(design)).tocsc()
    return splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
    )
