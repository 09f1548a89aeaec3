"""Small changes to a stack by which the grid gives light its true phase."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import eigh_tridiagonal

from hsray.process.stack import Stack
from hsray.solvers.fdtd.mesh import Axis, make_mesh, media_of_cells
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.film import film_index


def phase_matched(slab: Slab, band_nm: tuple[float, float]) -> Stack:
    """The stack with its plain layers so much thinner that a fibre's light has its true phase.

    On the grid, a cell d delays a wave as much as 2 arcsin(k d / 2) / k would. Over a buried oxide
    that adds up to a tenth of a turn, and so would move the substrate's echo.
    """
    stack, z, nm = slab.stack, make_mesh(slab, band_nm).z, sum(band_nm) / 2
    layers, owners = list(stack.layers), media_of_cells(stack, z)
    for place, layer in enumerate(layers):
        if place not in range(len(layers))[stack.core]:
            cells_nm = z.widths_nm(False)[owners == place + 1]
            thickness_nm = cells_nm @ np.sinc(layer.material.index_at(nm) * cells_nm / nm)
            layers[place] = replace(layer, thickness_nm=float(thickness_nm))
    return replace(stack, layers=tuple(layers))


def tm_matched(slab: Slab, z: Axis, media: Media, wavelength_nm: float) -> Media:
    """The media with the core's eps_z so much lower that its film's TM mode has its true index.

    Six cells give 220 nm of silicon the TM index of 224 nm. TE light hardly meets eps_z. The media
    stay as they are unless a port is TM and the core is one film that guides TM light. They stay
    under a fibre too, where this error offsets that at the corners of the teeth.
    """
    stack, core = slab.stack, [*range(slab.stack.core.start, slab.stack.core.stop)]
    has_tm = any(port.polarization == "tm" for port in slab.ports)
    if not has_tm or stack.films != [core] or slab.beam:
        return media
    true_index = film_index(stack, stack.masks, "tm", wavelength_nm)
    if true_index**2 <= media.outside:
        return media
    owners, rows = media_of_cells(stack, z), np.add(core, 1)
    index, shares = _tm_mode(z.widths_nm(False), media.solid[owners], wavelength_nm)
    # To first order, 1 / n^2 is linear in the film's 1 / eps_z.
    factor = 1 + ((index / true_index) ** 2 - 1) / shares[np.isin(owners, rows)].sum()
    solid, gap = media.solid.copy(), media.gap.copy()
    solid[rows, 2] /= factor
    gap[[place + 1 for place in core if not stack.layers[place].mask], 2] /= factor
    return replace(media, solid=solid, gap=gap)


def _tm_mode(
    widths_nm: np.ndarray, permittivities: np.ndarray, wavelength_nm: float
) -> tuple[float, np.ndarray]:
    """The highest n for which (H' / eps_x)' + k0^2 H = k0^2 n^2 H / eps_z on these cells.

    It comes with each cell's share of the mode's power. `permittivities` is (cells, 3).
    """
    along_x, _, along_z = permittivities.T
    widths = widths_nm * math.tau / wavelength_nm
    links = 2 / np.convolve(widths * along_x, [1, 1], "valid")
    weights, last = widths / along_z, len(widths) - 1
    diagonal = (widths - np.convolve(links, [1, 1])) / weights
    beside = links / np.sqrt(weights[1:] * weights[:-1])
    values, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(last, last))
    return math.sqrt(values[0]), vectors[:, 0] ** 2
