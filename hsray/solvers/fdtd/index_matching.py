"""Small changes to a stack by which the grid gives light its true phase."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh_tridiagonal

from hsray.process.stack import Stack
from hsray.solvers.fdtd.mesh import make_mesh, media_of_cells
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.fdtd.yee_grid import EZ, Axis
from hsray.solvers.film import film_index


def phase_matched(slab: Slab, band_nm: tuple[float, float]) -> Stack:
    """Thin the layers outside the core, so that a fibre's light has its true phase through them.

    On the grid, a cell d delays a wave as much as a length 2 arcsin(k d / 2) / k would. Over a
    buried oxide that adds up to a tenth of a turn, and so would move the substrate's echo. So each
    cell is shortened to 2 sin(k d / 2) / k.

    Args:
        slab: The device.
        band_nm: The shortest and the longest wavelength. The phase is matched between them, in the
            middle.

    Returns:
        The device's stack with the thinner layers.
    """
    stack = slab.stack
    z = make_mesh(slab, band_nm).z
    middle_nm = sum(band_nm) / 2
    cell_media = media_of_cells(stack, z)
    layers = list(stack.layers)
    for number, layer in enumerate(stack.layers):
        is_in_core = stack.core.start <= number < stack.core.stop
        if is_in_core:
            continue
        cells_nm = z.widths_nm(on_nodes=False)[cell_media == number + 1]
        shortening = np.sinc(layer.material.index_at(middle_nm) * cells_nm / middle_nm)
        layers[number] = replace(layer, thickness_nm=float(cells_nm @ shortening))
    return replace(stack, layers=tuple(layers))


def tm_matched(slab: Slab, z: Axis, media: Media, wavelength_nm: float) -> Media:
    """Lower the core's eps_z, so that the TM mode of its film has its true index on the grid.

    Six cells give 220 nm of silicon the TM index of 224 nm. TE light hardly meets eps_z.

    Args:
        slab: The device.
        z: The whole axis z of its mesh.
        media: The true permittivities of its stack.
        wavelength_nm: The wavelength in a vacuum at which the index is matched.

    Returns:
        The changed permittivities. They stay as they are unless a port is TM and the core is one
        film that guides TM light. They stay under a fibre too, where this error offsets that at
        the corners of the teeth.
    """
    stack = slab.stack
    core_layers = list(range(stack.core.start, stack.core.stop))
    has_tm_port = any(port.polarization == "tm" for port in slab.ports)
    is_one_film = stack.films == [core_layers]
    if not has_tm_port or not is_one_film or slab.beam:
        return media
    true_index = film_index(stack, stack.masks, "tm", wavelength_nm)
    if true_index**2 <= media.outside:
        return media

    cell_media = media_of_cells(stack, z)
    cells_nm = z.widths_nm(on_nodes=False)
    grid_index, power_shares = _tm_mode(cells_nm, media.solid[cell_media], wavelength_nm)
    core_rows = [number + 1 for number in core_layers]
    confinement = power_shares[np.isin(cell_media, core_rows)].sum()
    # To first order, 1 / n^2 is linear in the film's 1 / eps_z.
    factor = 1 + ((grid_index / true_index) ** 2 - 1) / confinement

    solid = media.solid.copy()
    solid[core_rows, EZ] /= factor
    # A layer with no mask is the film's material in the gaps too.
    unpatterned_rows = [number + 1 for number in core_layers if not stack.layers[number].mask]
    gap = media.gap.copy()
    gap[unpatterned_rows, EZ] /= factor
    return replace(media, solid=solid, gap=gap)


def _tm_mode(
    widths_nm: np.ndarray, permittivities: np.ndarray, wavelength_nm: float
) -> tuple[float, np.ndarray]:
    """Solve (H' / eps_x)' + k0^2 H = k0^2 n^2 H / eps_z on some cells along z, for the highest n.

    Args:
        widths_nm: The cells' heights, (cells,).
        permittivities: eps along x, y and z in each cell, (cells, 3).
        wavelength_nm: The wavelength in a vacuum.

    Returns:
        The effective index n, and each cell's share of the mode's power, (cells,).
    """
    eps_x, _, eps_z = permittivities.T
    widths = widths_nm * math.tau / wavelength_nm
    # 1 / (eps_x k0 dz) from each cell to the next.
    couplings = 2 / np.convolve(widths * eps_x, [1, 1], "valid")
    # The equation is made symmetric by the root of the weights on its right side.
    weights = widths / eps_z
    diagonal = (widths - np.convolve(couplings, [1, 1])) / weights
    off_diagonal = couplings / np.sqrt(weights[1:] * weights[:-1])
    last = len(widths) - 1
    values, vectors = eigh_tridiagonal(
        diagonal, off_diagonal, select="i", select_range=(last, last)
    )
    return math.sqrt(values[0]), vectors[:, 0] ** 2
