"""The whole domain by one sparse LU with pivoting: slow, but safe for any design."""

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from hsray.solvers.fdfd.equations import (
    INCOMING,
    SOURCE,
    phase_per_cell,
    port_vectors,
    powers_and_adjoint_mix,
    system_matrix,
)
from hsray.solvers.fdfd.layout import Layout, Response


def solve_directly(
    layout: Layout, wavelength_nm: float, design: np.ndarray, with_jacobian: bool
) -> Response:
    factors, vectors = _factored(layout, wavelength_nm, design), port_vectors(layout, wavelength_nm)
    field = factors.solve(vectors[:, SOURCE])
    powers, mix = powers_and_adjoint_mix(field @ vectors)
    if not with_jacobian:
        return Response(powers, None)
    products = (factors.solve(vectors @ mix).T * field).real.reshape(-1, *layout.shape)
    scale = phase_per_cell(layout, wavelength_nm) ** 2 * layout.contrast
    return Response(powers, scale * products[:, *layout.design_slices])


def electric_field(layout: Layout, wavelength_nm: float, design: np.ndarray) -> np.ndarray:
    """Ez over the whole domain, for an input mode of amplitude 1."""
    vectors = port_vectors(layout, wavelength_nm)
    field = _factored(layout, wavelength_nm, design).solve(vectors[:, SOURCE])
    return (field / (field @ vectors[:, INCOMING])).reshape(layout.shape)


def _factored(layout: Layout, wavelength_nm: float, design: np.ndarray) -> SuperLU:
    matrix = system_matrix(layout, wavelength_nm, layout.density(design)).tocsc()
    return splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
    )
