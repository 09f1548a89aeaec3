"""The equations of a cross-section in x and z, apart from what the design and the fibre decide.

The mesh and the materials are those of the 3D solver. For TE light u is Ey, on the nodes; for TM
light it is Hy, in the cells' middles. The cells are uneven, so each row of the wave equation is
multiplied by the area dx dz that its u stands for, which keeps the matrix symmetric:

    mass = k0^2 m dx dz,   weight along x = w_x dz / (step to the next u along x),

and likewise along z. For TE, m = eps_yy and w = 1. For TM, m = 1, w_x = 1 / eps_zz and
w_z = 1 / eps_xx. The absorber gives the lengths an imaginary part.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import torch

from hsray.geometry.region import Region
from hsray.solvers.contract import Polarization
from hsray.solvers.fdfd.equations import Coefficients, line_mode
from hsray.solvers.fdtd.averaging import Averager
from hsray.solvers.fdtd.mesh import Mesh
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.fdtd.yee_grid import Axis
from hsray.solvers.film import film_index

# What the absorber takes from the amplitude of a wave that crosses it once, as a logarithm.
_PML_LOSS = 4.5
# The loss grows as this power of the depth.
_PML_ORDER = 2


class TensorCoefficients(NamedTuple):
    """`Coefficients` as tensors, which may carry a gradient by the design."""

    #: Shaped (x, z).
    mass: torch.Tensor
    #: Shaped (2, x, z).
    weights: torch.Tensor

    def numpy(self) -> Coefficients:
        """Return the same values as arrays, without their gradient."""
        return Coefficients(self.mass.numpy(force=True), self.weights.numpy(force=True))


class Lengths(NamedTuple):
    """The lengths along one axis, for each u. Both arrays are complex in the absorber."""

    #: The length that it stands for.
    widths_nm: np.ndarray
    #: 1 / the step to the next u, which is 0 for the last.
    inverse_steps_per_nm: np.ndarray


class WavelengthSetup(NamedTuple):
    """All of one wavelength that no design changes."""

    k0_per_nm: float
    averager: Averager
    x: Lengths
    z: Lengths
    #: The unetched film's mode on `film_levels`: the profile of `line_mode`, over the root of the
    #: length of a cell along x.
    film_profile: np.ndarray
    #: That mode's phase per cell along x, in radians.
    beta: float

    def equation(self, materials: TensorCoefficients) -> TensorCoefficients:
        """Return the coefficients of the matrix, from the materials' m and w."""
        widths_x, inverse_steps_x = map(torch.from_numpy, self.x)
        widths_z, inverse_steps_z = map(torch.from_numpy, self.z)
        areas_nm2 = torch.outer(widths_x, widths_z)
        on_x_edges = torch.outer(inverse_steps_x, widths_z)
        on_z_edges = torch.outer(widths_x, inverse_steps_z)
        return TensorCoefficients(
            mass=self.k0_per_nm**2 * materials.mass * areas_nm2,
            weights=materials.weights * torch.stack([on_x_edges, on_z_edges]),
        )


class CrossSection:
    """A chip on its mesh, for light of one polarization.

    Args:
        slab: The chip. Its two guides are the unetched film on the left and on the right.
        region: The design region.
        mesh: The slab's mesh, of which only x and z count.
    """

    def __init__(self, slab: Slab, region: Region, mesh: Mesh, polarization: Polarization) -> None:
        self._slab = slab
        self._region = region
        self._mesh = mesh
        self._polarization = polarization
        self._is_te = polarization == "te"

    @property
    def film_levels(self) -> slice:
        """The levels along z on which the film's mode is solved.

        A dense substrate is left out, as it has modes of its own.
        """
        stack = self._slab.stack
        z = self._mesh.z
        levels = outside_absorber(z)
        if stack.has_a_dense_substrate:
            above_substrate = z.middles_nm.searchsorted(stack.faces_nm[0]) + 1
            return slice(above_substrate, levels.stop)
        return levels

    def materials(self, averager: Averager, design: torch.Tensor | None) -> TensorCoefficients:
        """Return the materials' m and w, with `design` in its region or, for None, etched away."""
        # The inverse permittivity for Ex, Ey and Ez, shaped (3, x, z).
        inverse = torch.from_numpy(averager.background)[:, None].repeat(1, self._mesh.x.cells, 1)
        averaged = averager(design)
        patterned = torch.stack([averaged.xx, averaged.yy, averaged.zz])
        inverse[..., averager.levels] = patterned[:, :, 0]
        xx, yy, zz = inverse
        if self._is_te:
            return TensorCoefficients(mass=1 / yy, weights=torch.ones_like(inverse[:2]))
        weights = torch.stack([zz.roll(-1, dims=0), xx.roll(-1, dims=1)])
        return TensorCoefficients(mass=torch.ones_like(yy), weights=weights)

    def make_setup(
        self, wavelength_nm: float, others: Iterable[WavelengthSetup]
    ) -> WavelengthSetup:
        """Set up one wavelength.

        A cell along x counts as so long that light between the teeth gains its true phase. On the
        grid, a mode of wavenumber k gains 2 arcsin(k d / 2) in a cell of length d. The mode is the
        mean of the film's, unetched and etched, as far as those are guided.

        Args:
            others: The set-ups of other wavelengths. One with the same materials shares its
                averager, so that a design is averaged only once for both.
        """
        x, _, z = self._mesh.axes
        k0_per_nm = math.tau / wavelength_nm
        media = Media.of(self._slab.stack, wavelength_nm)
        averager = self._averager(media, others)

        # The wavenumbers in the substrate and in the cladding.
        below, above = k0_per_nm * np.sqrt(media.solid[[0, -1]].min(axis=1))
        along_z = self._lengths(z, z.widths_nm(on_nodes=False), end_wavenumbers=(below, above))

        # With no design, the first column is unetched and the middle one etched.
        materials = self.materials(averager, design=None)
        profile, film_wavenumber = self._column_mode(materials, along_z, k0_per_nm, column=0)
        grid_wavenumbers = [film_wavenumber]
        guide_masks = frozenset(strip.mask for strip in self._slab.strips)
        true_wavenumbers = [k0_per_nm * self._film_index(guide_masks, wavelength_nm)]
        etched_index = self._film_index(frozenset(), wavelength_nm)
        if etched_index**2 > media.outside:
            _, etched_wavenumber = self._column_mode(materials, along_z, k0_per_nm, x.origin)
            grid_wavenumbers.append(etched_wavenumber)
            true_wavenumbers.append(k0_per_nm * etched_index)

        grid_wavenumber = np.mean(grid_wavenumbers)
        wanted_wavenumber = np.mean(true_wavenumbers)
        if not self._is_te:
            # For TM, the grid's error along z offsets that at the teeth's corners, and so stays.
            wanted_wavenumber = grid_wavenumber
        cells_nm = 2 * np.sin(wanted_wavenumber * x.widths_nm(on_nodes=False) / 2) / grid_wavenumber
        sideways = min(below, above)
        along_x = self._lengths(x, cells_nm, end_wavenumbers=(sideways, sideways))

        cell_nm = cells_nm[x.origin]
        return WavelengthSetup(
            k0_per_nm=k0_per_nm,
            averager=averager,
            x=along_x,
            z=along_z,
            film_profile=profile / math.sqrt(cell_nm),
            beta=2 * math.asin(film_wavenumber * cell_nm / 2),
        )

    def _averager(self, media: Media, others: Iterable[WavelengthSetup]) -> Averager:
        """Return the averager of another set-up that has these materials, or else a new one."""
        for other in others:
            if np.array_equal(other.averager.media.values, media.values):
                return other.averager
        return Averager(self._slab, media, self._mesh, self._region)

    def _film_index(self, solid_masks: frozenset[str], wavelength_nm: float) -> float:
        return film_index(self._slab.stack, solid_masks, self._polarization, wavelength_nm)

    def _column_mode(
        self, materials: TensorCoefficients, along_z: Lengths, k0_per_nm: float, column: int
    ) -> tuple[np.ndarray, float]:
        """Return the profile and the wavenumber, in 1 / nm, of one column's first mode."""
        levels = self.film_levels
        widths_nm = along_z.widths_nm[levels].real
        inverse_steps_per_nm = along_z.inverse_steps_per_nm[levels].real
        mass = materials.mass[column, levels].numpy()
        along, across = materials.weights[:, column, levels].numpy()
        across = across * inverse_steps_per_nm
        # No edge joins the top level to the bottom one.
        across[-1] = 0
        return line_mode(k0_per_nm**2 * mass * widths_nm, along * widths_nm, across, order=1)

    def _lengths(
        self, axis: Axis, cells_nm: np.ndarray, end_wavenumbers: tuple[float, float]
    ) -> Lengths:
        """Return an axis's lengths. The absorber at each end is tuned to the wavenumber there."""
        previous_cells_nm = np.append(cells_nm[0], cells_nm[:-1])
        round_nodes_nm = (cells_nm + previous_cells_nm) / 2
        nodes = np.arange(axis.cells)
        at_nodes_nm = _with_absorber(round_nodes_nm, nodes, axis, end_wavenumbers)
        at_middles_nm = _with_absorber(cells_nm, nodes + 0.5, axis, end_wavenumbers)
        if self._is_te:
            widths_nm = at_nodes_nm
            steps_nm = at_middles_nm[:-1]
        else:
            widths_nm = at_middles_nm
            steps_nm = at_nodes_nm[1:]
        return Lengths(widths_nm, inverse_steps_per_nm=np.append(1 / steps_nm, 0))


def outside_absorber(axis: Axis) -> slice:
    """Return the places along an axis that lie between its two absorbers."""
    return slice(axis.pml_cells, axis.cells - axis.pml_cells)


def _with_absorber(
    lengths_nm: np.ndarray, places: np.ndarray, axis: Axis, end_wavenumbers: tuple[float, float]
) -> np.ndarray:
    """Return length - i loss / k, for lengths whose centres lie at `places`, counted in cells.

    A wave exp(-i k x) then falls by exp(-loss) over each. The losses at one end sum to _PML_LOSS.
    """
    clear = outside_absorber(axis)
    depths = np.array([clear.start - places, places - clear.stop]).clip(0)
    losses = _PML_LOSS * (_PML_ORDER + 1) * depths**_PML_ORDER / axis.pml_cells ** (_PML_ORDER + 1)
    return lengths_nm - 1j * np.divide(1, end_wavenumbers) @ losses
