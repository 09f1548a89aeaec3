"""The 2D equations on a cross-section in x and z, for a chip that does not vary along y.

The mesh, the materials and the fibre are those of the 3D solver. For TE light u is Ey, on the
nodes; for TM light it is Hy, in the cells' middles. Each port is one vector w over two lines of u,
as in 3D, and S = 2 i w^T inverse(A) w, less what a port reads of its own incoming wave.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from scipy.interpolate import RegularGridInterpolator

from hsray.geometry.region import Region
from hsray.solvers.beam import Beam
from hsray.solvers.fdfd.banded import solve_banded
from hsray.solvers.fdfd.equations import Coefficients, line_mode
from hsray.solvers.fdtd.averaging import Averager
from hsray.solvers.fdtd.mesh import PORT_CELLS, Axis, make_mesh, region_cells
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.film import film_index
from hsray.solvers.heap import keep_freed_memory

# What the absorber takes from the amplitude of a wave that crosses it once, as a logarithm.
_PML_LOSS, _PML_ORDER = 4.5, 2
_FIBRE_STEP_NM = 1.0
_MOST_KEPT_SETUPS = 128


class Light(NamedTuple):
    """The light of one wavelength that enters by one port with a power of 1."""

    #: Where u lies: x from the region's centre, and z from the core's top face.
    x_nm: np.ndarray
    z_nm: np.ndarray
    #: u, shaped (x, z), without the absorber.
    field: np.ndarray
    #: The power that leaves by the guide, by the film beyond the region, upwards and downwards.
    reflected: float
    passed: float
    upwards: float
    downwards: float
    #: The power that each of the given beams takes.
    coupled: list[float]


class _Lengths(NamedTuple):
    """Along one axis, for each u. Both are complex in the absorber."""

    #: The length that it stands for, and 1 / that to the next u, which is 0 for the last.
    own_nm: np.ndarray
    per_nm: np.ndarray


class _Setup(NamedTuple):
    """All of one wavelength that no design changes."""

    k0: float
    averager: Averager
    x: _Lengths
    z: _Lengths
    #: The film's mode, as `line_mode` gives it, and its phase per cell.
    profile: np.ndarray
    beta: float


class _Port(NamedTuple):
    #: w, shaped (x, z), and what it reads of its own incoming wave.
    vector: np.ndarray
    echo: complex


class CrossSectionSolver:
    """Port 0 is the guide on the left, and port 1 the fibre.

    The slab's two guides are the unetched film on the left and on the right.
    """

    def __init__(self, slab: Slab, region: Region, band_nm: tuple[float, float]) -> None:
        assert slab.beam is not None
        keep_freed_memory()
        self._slab, self._region, self._mesh = slab, region, make_mesh(slab, band_nm)
        self._beam, self._fibre_x_nm = slab.beam, torch.tensor(0.0)
        self._is_te = slab.beam.polarization == "te"
        self._setups: dict[float, _Setup] = {}

    def with_fibre_at(self, x_nm: torch.Tensor) -> Self:
        """With the fibre this far from the region's centre. S then has a gradient by `x_nm`."""
        moved = copy.copy(self)
        moved._beam, moved._fibre_x_nm = self._beam.at_x(float(x_nm.detach())), x_nm.cpu()
        return moved

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        for nm in wavelengths_nm:
            self._setup(nm)

    def warnings(self) -> list[str]:
        return []

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        each = [self._scattering(*own) for own in self._equations(design.cpu(), wavelengths_nm)]
        return torch.stack(each)[:, :, list(inputs)].to(design.device)

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        """u in the middle of the core."""
        light, region = self.light(design, wavelength_nm, port), self._region
        count, margin_px = region.shape[0], margin_px or 0
        x_nm = (np.arange(-margin_px, count + margin_px) + 0.5 - count / 2) * region.pixel_nm
        at = RegularGridInterpolator(light[:2], light.field, bounds_error=False, fill_value=0)
        return np.tile(at((x_nm, -self._slab.stack.top_nm))[:, None], 1 + 2 * margin_px)

    def light(
        self, design: np.ndarray, wavelength_nm: float, port: int = 0, beams: Sequence[Beam] = ()
    ) -> Light:
        """Where it goes. One solve serves any number of beams."""
        ((setup, mass, weights),) = self._equations(torch.from_numpy(design), [wavelength_nm])
        equation, (x, _, z) = Coefficients(mass.numpy(), weights.numpy()), self._mesh.axes
        ports = [self._guide_vector(setup, -1), self._fibre_vector(setup, self._beam)]
        ports += [self._guide_vector(setup, 1), *(self._fibre_vector(setup, b) for b in beams)]
        (field,) = solve_banded(equation, 2j * ports[port].vector[None])
        amplitudes = np.array([(each.vector * field).sum() for each in ports])
        amplitudes[port] -= ports[port].echo
        reflected, _, passed, *coupled = (abs(amplitudes) ** 2).tolist()
        inside = _clear(x), _clear(z)
        rising = (equation.weights[1] * field * np.roll(field, -1, 1).conj()).imag[inside[0]].sum(0)
        return Light(
            x_nm=x.places_nm(self._is_te)[inside[0]],
            z_nm=z.places_nm(self._is_te)[inside[1]] - self._slab.stack.top_nm,
            field=field[inside],
            reflected=reflected,
            passed=passed,
            upwards=float(rising[self._fibre_level]),
            downwards=float(-rising[z.pml_cells]),
            coupled=coupled,
        )

    def _scattering(self, setup: _Setup, mass: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        """S (2, 2). With u = inverse(A) w, dS = -2 i u^T dA u + 2 i (dw^T u + u^T dw)."""
        equation = Coefficients(mass.numpy(force=True), weights.numpy(force=True))
        ports = self._guide_vector(setup, -1), self._fibre_vector(setup, self._beam)
        vectors = np.array([port.vector for port in ports])
        fields = solve_banded(equation, vectors)
        read = np.tensordot(vectors, fields, ((1, 2), (1, 2)))
        scattering = torch.from_numpy(2j * read - np.diag([port.echo for port in ports]))
        if mass.requires_grad or weights.requires_grad:
            # Each change below is 0, and serves only to carry the gradient.
            levels = slice(setup.averager.levels.start - 1, setup.averager.levels.stop + 1)
            u = torch.from_numpy(fields[..., levels])
            steps = torch.stack([u, *(u.roll(-1, axis) - u for axis in (1, 2))], dim=1).flatten(1)
            changes = torch.cat([-mass[None, :, levels], weights[..., levels]]).flatten()
            scattering = scattering - 2j * (steps * (changes - changes.detach())) @ steps.T
        if self._fibre_x_nm.requires_grad:
            ahead, behind = (
                self._fibre_vector(setup, self._beam.at_x(self._beam.place_nm[0] + step_nm))
                for step_nm in (_FIBRE_STEP_NM, -_FIBRE_STEP_NM)
            )
            read = np.outer([0, 1], np.tensordot(fields, ahead.vector - behind.vector))
            slope = 2j * (read + read.T) - np.diag([0, ahead.echo - behind.echo])
            change_nm = self._fibre_x_nm - self._fibre_x_nm.detach()
            scattering = scattering + torch.from_numpy(slope / (2 * _FIBRE_STEP_NM)) * change_nm
        return scattering

    def _equations(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float]
    ) -> Iterator[tuple[_Setup, torch.Tensor, torch.Tensor]]:
        """At each wavelength, the mass (x, z) and the weights (2, x, z) of `Coefficients`."""
        averaged: dict[Averager, tuple[torch.Tensor, torch.Tensor]] = {}
        for setup in map(self._setup, wavelengths_nm):
            if setup.averager not in averaged:
                averaged[setup.averager] = self._materials(setup.averager, design)
            mass, weights = averaged[setup.averager]
            own_x, across_x, own_z, across_z = map(torch.from_numpy, (*setup.x, *setup.z))
            shapes = torch.stack([torch.outer(across_x, own_z), torch.outer(own_x, across_z)])
            yield setup, setup.k0**2 * mass * torch.outer(own_x, own_z), weights * shapes

    def _materials(
        self, averager: Averager, design: torch.Tensor | None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """The materials' part of the mass and of the weights. With no design, of the guides."""
        inverse = torch.from_numpy(averager.background)[:, None].repeat(1, self._mesh.x.cells, 1)
        inverse[..., averager.levels] = torch.stack(averager(design)[:3])[:, :, 0]
        xx, yy, zz = inverse
        if self._is_te:
            return 1 / yy, torch.ones_like(inverse[:2])
        return torch.ones_like(yy), torch.stack([zz.roll(-1, 0), xx.roll(-1, 1)])

    def _setup(self, wavelength_nm: float) -> _Setup:
        if wavelength_nm not in self._setups:
            if len(self._setups) == _MOST_KEPT_SETUPS:
                self._setups.clear()
            self._setups[wavelength_nm] = self._new_setup(wavelength_nm)
        return self._setups[wavelength_nm]

    def _new_setup(self, wavelength_nm: float) -> _Setup:
        """A cell along x counts as so long that light between the teeth gains its true phase.

        On the grid, a mode of wavenumber k gains 2 arcsin(k d / 2) in a cell of length d. The
        mode is the mean of the film's, unetched and etched, as far as those are guided.
        """
        slab, (x, _, z), k0 = self._slab, self._mesh.axes, math.tau / wavelength_nm
        media = Media.of(slab.stack, wavelength_nm)
        alike = (each.averager for each in self._setups.values())
        averager = next((a for a in alike if np.array_equal(a.media.values, media.values)), None)
        averager = averager or Averager(slab, media, self._mesh, self._region)
        below, above = k0 * np.sqrt(media.solid[[0, -1]].min(axis=1))
        along_z = self._lengths(z, z.widths_nm(False), below, above)

        # With no design, the first column is unetched and the middle one etched.
        materials, levels = self._materials(averager, None), self._film_levels
        own_nm, per_nm = (each[levels].real for each in along_z)
        modes: list[tuple[np.ndarray, float]] = []
        true = []
        for column, masks in ((0, {strip.mask for strip in slab.strips}), (x.origin, set())):
            index = film_index(slab.stack, frozenset(masks), self._beam.polarization, wavelength_nm)
            if not modes or index**2 > media.outside:
                mass, (along, across) = (each[..., column, levels].numpy() for each in materials)
                across = np.append((across * per_nm)[:-1], 0)
                modes.append(line_mode(k0**2 * mass * own_nm, along * own_nm, across, order=1))
                true.append(k0 * index)
        on_the_grid = np.mean([wavenumber for _, wavenumber in modes])
        # For TM light, the grid's error along z offsets that at the teeth's corners, and so stays.
        wanted = np.mean(true) if self._is_te else on_the_grid
        cells_nm = 2 * np.sin(wanted * x.widths_nm(False) / 2) / on_the_grid
        along_x = self._lengths(x, cells_nm, *[min(below, above)] * 2)
        (profile, wavenumber), cell_nm = modes[0], cells_nm[x.origin]
        beta = 2 * math.asin(wavenumber * cell_nm / 2)
        return _Setup(k0, averager, along_x, along_z, profile / math.sqrt(cell_nm), beta)

    def _lengths(self, axis: Axis, cells_nm: np.ndarray, *wavenumbers: float) -> _Lengths:
        """The absorber at each end is tuned to the wavenumber there."""
        lengths_nm = []
        round_nodes_nm = (cells_nm + np.r_[cells_nm[0], cells_nm[:-1]]) / 2
        for real_nm, offset in ((round_nodes_nm, 0), (cells_nm, 0.5)):
            places = np.arange(axis.cells) + offset
            depths = np.array([axis.pml_cells - places, places - _clear(axis).stop]).clip(0)
            losses = (
                _PML_LOSS
                * (_PML_ORDER + 1)
                * depths**_PML_ORDER
                / axis.pml_cells ** (_PML_ORDER + 1)
            )
            lengths_nm.append(real_nm - 1j * np.divide(1, wavenumbers) @ losses)
        own_nm, between_nm = lengths_nm
        if not self._is_te:
            own_nm, between_nm = between_nm, np.roll(own_nm, -1)
        return _Lengths(own_nm, np.append(1 / between_nm[:-1], 0))

    def _guide_vector(self, setup: _Setup, outward: int) -> _Port:
        """Of the film on the left, or on the right."""
        slab, (x, _, z), beta = self._slab, self._mesh.axes, setup.beta
        inner = x.origin + outward * (region_cells(slab, 0) + PORT_CELLS)
        cells_to_edge = (abs(x.places_nm(self._is_te)[inner]) - slab.size_nm[0] / 2) / slab.cell_nm
        scale, on_inner = np.exp(1j * beta * cells_to_edge), np.exp(1j * beta) / (2j * np.sin(beta))
        vector = np.zeros((x.cells, z.cells), complex)
        vector[inner, self._film_levels] = scale * on_inner * np.sin(beta) ** 0.5 * setup.profile
        vector[inner + outward] = -np.exp(-1j * beta) * vector[inner]
        return _Port(vector, scale**2 * on_inner)

    def _fibre_vector(self, setup: _Setup, beam: Beam) -> _Port:
        (x, _, z), level = self._mesh.axes, self._fibre_level
        permittivity = setup.averager.media.solid[-1, 0]
        x_nm, z_nm = x.places_nm(self._is_te)[_clear(x)], z.places_nm(self._is_te)
        height_nm = z_nm[level] - self._slab.stack.top_nm
        waves = beam.plane_waves(setup.k0 * math.sqrt(permittivity), height_nm, [x_nm])
        partners = waves.amplitudes * waves.kz / (1 if self._is_te else permittivity)
        field, readers = waves.on_two_planes(waves.amplitudes, partners, np.diff(z_nm)[level])
        on_lines = waves.summed(np.vstack([field[None], readers]), x_nm, np.zeros(1))[..., 0].conj()
        # The equation counts power by its own lengths, and the beam by the true ones.
        true_nm = x.widths_nm(self._is_te)[_clear(x)]
        vector = np.zeros((x.cells, z.cells), complex)
        weights_nm = np.sqrt(true_nm * setup.x.own_nm[_clear(x)].real)
        vector[_clear(x), level : level + 2] = (weights_nm * on_lines[1:]).T
        return _Port(vector, (true_nm * on_lines[0] * on_lines[1]).sum())

    @property
    def _film_levels(self) -> slice:
        """Those on which the film's mode is solved. A dense substrate has modes of its own."""
        stack, z = self._slab.stack, self._mesh.z
        if stack.has_a_dense_substrate:
            return slice(z.middles_nm.searchsorted(stack.faces_nm[0]) + 1, _clear(z).stop)
        return _clear(z)

    @property
    def _fibre_level(self) -> int:
        """The lower of the fibre's two lines."""
        return _clear(self._mesh.z).stop - 2


def _clear(axis: Axis) -> slice:
    """The places that lie outside the absorber."""
    return slice(axis.pml_cells, axis.cells - axis.pml_cells)
