"""The coefficients of a finite difference along an axis, with the absorber at the axis's ends.

The absorber is a convolutional perfectly matched layer (PML; Roden and Gedney, 2000). It stretches
the coordinate by 1 + sigma / (alpha + i omega). In time, that gives each difference d of a field a
memory psi. The time step times the derivative is then

    ratio d + psi,     after which     psi <- decay psi + gain d.

Outside the absorber, the ratio is the time step over the cell's width, and the gain is 0.
"""

from typing import Literal

import numpy as np

from hsray.solvers.fdtd.yee_grid import Mesh, Parity

# sigma rises with this power of the depth into the absorber.
_ORDER = 3
# At the wall, sigma is this times (order + 1) / (index * the cell's width).
_STRENGTH = 0.7
# alpha, as a share of the light's frequency.
_FREQUENCY_SHIFT = 0.1


def difference_coefficients(
    mesh: Mesh, axis: int, parity: Parity, field: Literal["e", "h"], index: float, frequency: float
) -> np.ndarray:
    """Return the coefficients of the differences along one axis, for the update of one field.

    Args:
        mesh: The mesh, folded at its mirrors.
        axis: 0, 1 or 2, for x, y or z.
        parity: The parity of the mirror at the start of the axis. With 0, an absorber lies there.
        field: The field that is updated. E takes differences on the nodes, and H between them.
        index: The refractive index to which the absorber is tuned.
        frequency: The light's angular frequency, in 1 / nm.

    Returns:
        The ratio, the decay and the gain at each place along the axis, (3, cells). They have no
        unit, and are in single precision.
    """
    line = mesh.axes[axis]
    on_nodes = field == "e"
    ratio = mesh.step_nm / line.widths_nm(on_nodes)
    if on_nodes and parity != 1:
        # The first node is metal. With no slope across it, the E along it stays 0.
        ratio[0] = 0

    positions = np.arange(line.cells, dtype=float)
    if not on_nodes:
        positions += 0.5
    cells_into_pml = positions - (line.cells - line.pml_cells)
    if not parity:
        cells_into_pml = np.maximum(cells_into_pml, line.pml_cells - positions)
    depth = cells_into_pml.clip(min=0) / line.pml_cells

    # Both are multiplied by the time step.
    sigma = _STRENGTH * (_ORDER + 1) * ratio / index * depth**_ORDER
    alpha = _FREQUENCY_SHIFT * frequency * mesh.step_nm
    # The bilinear form of the recursion, which keeps the stretch exact at second order.
    rate = sigma + alpha
    decay = (2 - rate) / (2 + rate)
    damping = sigma / (2 + rate)
    gain = -ratio * damping * (1 + decay)
    return np.stack([ratio * (1 - damping), decay, gain]).astype(np.float32)
