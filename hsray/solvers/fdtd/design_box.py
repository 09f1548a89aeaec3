"""The box of cells whose permittivity depends on the design, and the fields that a gradient needs.

With n cells each side of the origin, Ex has (2n, 2n + 1) places, Ey (2n + 1, 2n) and Ez
(2n + 1, 2n + 1), so that a mirror maps each array onto itself.
"""

import numpy as np
import torch

from hsray.solvers.fdtd.averaging import InversePermittivity
from hsray.solvers.fdtd.mesh import PORT_CELLS, Mesh, region_cells
from hsray.solvers.fdtd.slab import Slab

#: Dx, Dy and Dz, each complex and shaped (wavelengths, x, y, levels).
Displacement = list[np.ndarray]


class DesignBox:
    """The cells that cover the design region, on the levels that are patterned."""

    def __init__(self, slab: Slab, mesh: Mesh, levels: slice) -> None:
        self._mesh, self._levels = mesh, levels
        reach = [region_cells(slab, axis) + PORT_CELLS - 1 for axis in (0, 1)]
        #: The nodes along x and y.
        self.nodes = tuple(
            slice(a.origin - n, a.origin + n + 1) for a, n in zip(mesh.axes, reach, strict=False)
        )
        # The curl needs H one cell further back.
        self._spans = [slice(max(0, span.start - 1), span.stop) for span in (*self.nodes, levels)]
        self.length_nm = 2 * slab.cell_nm * max(reach)

    def watched(self) -> np.ndarray:
        """The places of H from which `displacement` follows, (4, n)."""
        return np.mgrid[3:6, *self._spans].reshape(4, -1)

    def net(self, spacing_nm: float) -> tuple[np.ndarray, float]:
        """Places of H that lie about this far apart, (4, n), and the volume for each, in nm^3."""
        spans, volume_nm3 = [], 1.0
        for axis, span in zip(self._mesh.axes, (*self.nodes, self._levels), strict=True):
            cell_nm, count = axis.widths_nm(False)[axis.origin], span.stop - span.start
            stride = int(np.clip(spacing_nm / cell_nm, 1, count // 2))
            spans.append(slice(span.start + stride // 2, span.stop, stride))
            volume_nm3 *= stride * cell_nm
        return np.mgrid[3:6, *spans].reshape(4, -1), volume_nm3

    def displacement(self, watched: np.ndarray, wavenumbers: np.ndarray) -> Displacement:
        """D = curl H / (i k0), from the Fourier sums at `watched`."""
        h = watched.reshape(len(watched), 3, *(span.stop - span.start for span in self._spans))
        if self._levels.start == 0:
            h = np.pad(h, [(0, 0)] * 4 + [(1, 0)])
        widths = [
            a.widths_nm(True)[s].astype(np.float32)
            for a, s in zip(self._mesh.axes, (*self.nodes, self._levels), strict=True)
        ]

        def slope(component: int, axis: int) -> np.ndarray:
            ahead = h[:, component, 1:, 1:, 1:]
            behind = h[
                :, component, *(slice(None, -1) if a == axis else slice(1, None) for a in range(3))
            ]
            return (ahead - behind) / widths[axis].reshape([-1] + [1] * (2 - axis))

        scale = (1 / (1j * wavenumbers)).astype(np.complex64)[:, None, None, None]
        x, y, z = (scale * (slope(b, a) - slope(a, b)) for a, b in ((1, 2), (2, 0), (0, 1)))
        return [x[:, :-1], y[:, :, :-1], z]

    def sensitivities(
        self, forward: Displacement, adjoint: Displacement, wavenumbers: np.ndarray, z_parity: int
    ) -> InversePermittivity:
        """By each entry of K: Re(i k0 / 2 volume D' D), summed over the wavelengths."""
        mesh, (x, y) = self._mesh, self.nodes
        area = mesh.x.widths_nm(False)[mesh.x.origin] * mesh.y.widths_nm(False)[mesh.y.origin]
        in_plane, upright = (area * mesh.z.widths_nm(on)[self._levels] for on in (True, False))
        if z_parity == -1:
            in_plane[0] = 0

        def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return -0.5 * np.tensordot(wavenumbers, (first * second).imag, 1)

        def at_nodes(d: Displacement) -> tuple[np.ndarray, np.ndarray]:
            return (d[0][:, 1:] + d[0][:, :-1])[:, :, 1:-1] / 2, (d[1][:, :, 1:] + d[1][:, :, :-1])[
                :, 1:-1
            ] / 2

        found = np.zeros((4, mesh.x.cells, mesh.y.cells, len(upright)))
        inside = found[:, x, y]
        inside[0, :-1] = in_plane * product(forward[0], adjoint[0])
        inside[1, :, :-1] = in_plane * product(forward[1], adjoint[1])
        inside[2] = upright * product(forward[2], adjoint[2])
        (dx, dy), (ax, ay) = at_nodes(forward), at_nodes(adjoint)
        inside[3, 1:-1, 1:-1] = in_plane * (product(dx, ay) + product(dy, ax))
        return InversePermittivity(*torch.from_numpy(found))


def image(displacement: Displacement, g: np.ndarray) -> Displacement:
    """The field that the mirror or turn `g`, a 2 x 2 matrix on (x, y), makes of this one."""
    x, y, z = displacement
    if not g[0, 0]:
        x, y, z = (part.swapaxes(1, 2) for part in (y, x, z))
    signs = g.sum(axis=1).tolist()
    flips = tuple(1 + axis for axis in (0, 1) if signs[axis] < 0)
    return [sign * np.flip(part, flips) for sign, part in zip([*signs, 1], (x, y, z), strict=True)]
