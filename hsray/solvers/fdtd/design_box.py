"""The box of cells whose permittivity depends on the design, and the fields that a gradient needs.

With n cells each side of the origin, Ex has (2n, 2n + 1) places, Ey (2n + 1, 2n) and Ez
(2n + 1, 2n + 1), so that a mirror maps each array onto itself.
"""

import numpy as np
import torch

from hsray.solvers.fdtd.averaging import InversePermittivity
from hsray.solvers.fdtd.mesh import PORT_CELLS, region_cells
from hsray.solvers.fdtd.slab import Slab
from hsray.solvers.fdtd.yee_grid import HX, HZ, Mesh, Parity

#: Dx, Dy and Dz in the box, each complex and shaped (wavelengths, x, y, levels).
Displacement = list[np.ndarray]

_H_COMPONENTS = slice(HX, HZ + 1)


class DesignBox:
    """The cells that cover the design region, on the levels that are patterned.

    Args:
        slab: The device.
        mesh: Its mesh, which may be folded in z alone.
        levels: The levels along z at which the permittivity depends on the design.

    Attributes:
        nodes: The box's nodes along x and along y. They end one short of the ports' inner planes.
        length_nm: The longer of the box's two sides in the plane.
    """

    def __init__(self, slab: Slab, mesh: Mesh, levels: slice) -> None:
        self._mesh = mesh
        self._levels = levels
        reach_x = region_cells(slab, axis=0) + PORT_CELLS - 1
        reach_y = region_cells(slab, axis=1) + PORT_CELLS - 1
        self.nodes = (
            slice(mesh.x.origin - reach_x, mesh.x.origin + reach_x + 1),
            slice(mesh.y.origin - reach_y, mesh.y.origin + reach_y + 1),
        )
        self.length_nm = 2 * slab.cell_nm * max(reach_x, reach_y)
        self._spans = (*self.nodes, levels)
        # The curl needs H one cell further back.
        self._h_spans = [slice(max(0, span.start - 1), span.stop) for span in self._spans]

    def watched_places(self) -> np.ndarray:
        """Return the places of H from which `displacement` follows, (4, n)."""
        return np.mgrid[_H_COMPONENTS, *self._h_spans].reshape(4, -1)

    def probe_net(self, spacing_nm: float) -> tuple[np.ndarray, float]:
        """Return a coarse net of probes of H over the box.

        Args:
            spacing_nm: About how far apart the probes should lie.

        Returns:
            The probes' places, (4, n), and the volume for which each stands, in nm^3.
        """
        spans = []
        volume_nm3 = 1.0
        for axis, span in zip(self._mesh.axes, self._spans, strict=True):
            cell_nm = axis.widths_nm(on_nodes=False)[axis.origin]
            cells = span.stop - span.start
            stride = int(np.clip(spacing_nm / cell_nm, 1, cells // 2))
            spans.append(slice(span.start + stride // 2, span.stop, stride))
            volume_nm3 *= stride * cell_nm
        return np.mgrid[_H_COMPONENTS, *spans].reshape(4, -1), volume_nm3

    def displacement(self, watched: np.ndarray, wavenumbers: np.ndarray) -> Displacement:
        """Return the displacement field in the box, D = curl H / (i k0).

        Args:
            watched: The Fourier sums of H at `watched_places`, (wavelengths, n).
            wavenumbers: k0 at each wavelength, in 1 / nm.
        """
        shape = [span.stop - span.start for span in self._h_spans]
        h = watched.reshape(len(watched), 3, *shape)
        if self._levels.start == 0:
            # The box starts on the mirror in z, and the time step takes H below that as 0.
            h = np.pad(h, [(0, 0), (0, 0), (0, 0), (0, 0), (1, 0)])
        widths_nm = [
            axis.widths_nm(on_nodes=True)[span].astype(np.float32)
            for axis, span in zip(self._mesh.axes, self._spans, strict=True)
        ]

        def derivative(component: int, axis: int) -> np.ndarray:
            values = h[:, component]
            here = np.s_[:, 1:, 1:, 1:]
            behind: list[slice] = list(here)
            behind[1 + axis] = slice(None, -1)
            shape_of_widths = [1, 1, 1]
            shape_of_widths[axis] = -1
            steps_nm = widths_nm[axis].reshape(shape_of_widths)
            return (values[here] - values[tuple(behind)]) / steps_nm

        x, y, z = range(3)
        scale = (1 / (1j * wavenumbers)).astype(np.complex64)[:, None, None, None]
        dx = scale * (derivative(z, y) - derivative(y, z))
        dy = scale * (derivative(x, z) - derivative(z, x))
        dz = scale * (derivative(y, x) - derivative(x, y))
        return [dx[:, :-1], dy[:, :, :-1], dz]

    def sensitivities(
        self,
        forward: Displacement,
        adjoint: Displacement,
        wavenumbers: np.ndarray,
        z_parity: Parity,
    ) -> InversePermittivity:
        """Return a loss's derivative by each entry of the inverse permittivity K.

        By K_ab in a cell of volume V, it is the sum over the wavelengths of

            Re(i k0 / 2  V  D_adjoint,a  D_forward,b).

        The entry xy stands for K_xy and K_yx together.

        Args:
            forward: The field of the wave that enters.
            adjoint: The field of the waves whose amplitudes are the loss's derivatives by S.
            wavenumbers: k0 at each wavelength, in 1 / nm.
            z_parity: The fields' parity under the mirror in z.

        Returns:
            The derivatives, each shaped (x, y, levels) over the whole mesh, and 0 outside the box.
        """
        mesh = self._mesh
        cell_x_nm = mesh.x.widths_nm(on_nodes=False)[mesh.x.origin]
        cell_y_nm = mesh.y.widths_nm(on_nodes=False)[mesh.y.origin]
        area_nm2 = cell_x_nm * cell_y_nm
        # The volumes of Ex and Ey, and of Ez, on each level.
        in_plane_nm3 = area_nm2 * mesh.z.widths_nm(on_nodes=True)[self._levels]
        vertical_nm3 = area_nm2 * mesh.z.widths_nm(on_nodes=False)[self._levels]
        if z_parity == -1:
            # E in the plane vanishes on the mirror.
            in_plane_nm3[0] = 0

        def overlap(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return -0.5 * np.tensordot(wavenumbers, (first * second).imag, axes=1)

        derivatives = np.zeros((4, mesh.x.cells, mesh.y.cells, len(vertical_nm3)))
        xx, yy, zz, xy = derivatives[:, *self.nodes]
        xx[:-1] = in_plane_nm3 * overlap(forward[0], adjoint[0])
        yy[:, :-1] = in_plane_nm3 * overlap(forward[1], adjoint[1])
        zz[:] = vertical_nm3 * overlap(forward[2], adjoint[2])
        forward_x, forward_y = _at_inner_nodes(forward)
        adjoint_x, adjoint_y = _at_inner_nodes(adjoint)
        crossed = overlap(forward_x, adjoint_y) + overlap(forward_y, adjoint_x)
        xy[1:-1, 1:-1] = in_plane_nm3 * crossed
        return InversePermittivity(*torch.from_numpy(derivatives))


def field_image(displacement: Displacement, matrix: np.ndarray) -> Displacement:
    """Return the field that a mirror or a turn makes of this one.

    Args:
        displacement: A field in the box.
        matrix: The mirror or the turn, 2 x 2 on (x, y).
    """
    dx, dy, dz = displacement
    parts = [dx, dy, dz]
    swaps_x_and_y = matrix[0, 0] == 0
    if swaps_x_and_y:
        parts = [part.swapaxes(1, 2) for part in (dy, dx, dz)]
    signs = matrix.sum(axis=1).tolist()
    flipped_axes = tuple(1 + axis for axis in (0, 1) if signs[axis] < 0)
    return [
        sign * np.flip(part, flipped_axes) for sign, part in zip([*signs, 1], parts, strict=True)
    ]


def _at_inner_nodes(displacement: Displacement) -> tuple[np.ndarray, np.ndarray]:
    """Return Dx and Dy at the nodes inside the box, each as the mean of its two neighbours."""
    dx, dy, _ = displacement
    at_nodes_x = (dx[:, 1:] + dx[:, :-1])[:, :, 1:-1] / 2
    at_nodes_y = (dy[:, :, 1:] + dy[:, :, :-1])[:, 1:-1] / 2
    return at_nodes_x, at_nodes_y
