"""The whole domain by one sparse LU with pivoting: slow, but safe for any design."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from hsray.solvers.fdfd.domain import Domain, Solution
from hsray.solvers.fdfd.equations import (
    INCOMING,
    KINDS,
    SOURCE,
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
    factors, vectors = _factored(domain, wavelength_nm, design), port_vectors(domain, wavelength_nm)
    columns, jacobians = [], []
    for port in inputs:
        field = factors.solve(vectors[:, [KINDS * port + SOURCE]].toarray()[:, 0])
        column, mix = scattering_and_adjoint_mix(field @ vectors, port)
        columns.append(column)
        if with_jacobian:
            adjoints = factors.solve(vectors @ mix).T.reshape(-1, *domain.shape)
            jacobians.append(
                _jacobian(domain, wavelength_nm, design, field.reshape(domain.shape), adjoints)
            )
    return Solution(np.array(columns), np.array(jacobians) if with_jacobian else None)


def direct_field(domain: Domain, wavelength_nm: float, design: np.ndarray, port: int) -> np.ndarray:
    """u over the whole domain, for an incoming mode of amplitude 1."""
    source, incoming = (KINDS * port + kind for kind in (SOURCE, INCOMING))
    vectors = port_vectors(domain, wavelength_nm)
    field = _factored(domain, wavelength_nm, design).solve(vectors[:, [source]].toarray()[:, 0])
    return (field / (field @ vectors)[incoming]).reshape(domain.shape)


def _jacobian(
    domain: Domain,
    wavelength_nm: float,
    design: np.ndarray,
    field: np.ndarray,
    adjoints: np.ndarray,
) -> np.ndarray:
    """-v^T (dA / dx) u for each pixel x of the design, and each of the `adjoints` v: (ports, x, y).

    For TM that is (k0 cell)^2 u v per unit of permittivity. For TE each of the pixel's four edges
    gives w^2 / 2 times the product of the two fields' differences along it.
    """
    if domain.polarization == "tm":
        products = phase_per_cell(domain, wavelength_nm) ** 2 * field * adjoints
    else:
        products = np.zeros_like(adjoints)
        weights = coefficients(domain, wavelength_nm, domain.density(design)).weights
        for axis in (-2, -1):
            steps = [np.roll(values, -1, axis) - values for values in (field, adjoints)]
            on_edges = weights[axis] ** 2 / 2 * steps[0] * steps[1]
            products += on_edges + np.roll(on_edges, 1, axis)
    return domain.contrast * products[:, *domain.design_slices]


def _factored(domain: Domain, wavelength_nm: float, design: np.ndarray) -> SuperLU:
    matrix = system_matrix(domain, wavelength_nm, domain.density(design)).tocsc()
    return splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
    )
