"""The solver of a cross-section in x and z, for a chip that does not vary along y.

`cross_section_setup` gives the matrix A for the field u, which is Ey for TE light and Hy for TM.
The fibre is that of the 3D solver. Each port is one vector w over two lines of u, as in 3D, and

    S = 2 i w^T inverse(A) w,

less the echo: what a port reads of its own incoming wave.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from cachetools import LRUCache
from scipy.interpolate import RegularGridInterpolator

from hsray.geometry.region import Region
from hsray.solvers.beam import Beam
from hsray.solvers.fdfd.banded import solve_banded
from hsray.solvers.fdfd.cross_section_setup import (
    CrossSection,
    TensorCoefficients,
    WavelengthSetup,
    outside_absorber,
)
from hsray.solvers.fdtd.averaging import Averager
from hsray.solvers.fdtd.mesh import PORT_CELLS, make_mesh, region_cells
from hsray.solvers.fdtd.slab import Slab
from hsray.solvers.heap import keep_freed_memory

# The step of the central difference that gives the derivative by the fibre's place.
_FIBRE_STEP_NM = 1.0
_MOST_KEPT_SETUPS = 128
_LEFT = -1
_RIGHT = 1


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


class _Port(NamedTuple):
    """A guide or a fibre, as the one vector that both launches its mode and reads it."""

    #: w, shaped (x, z).
    vector: np.ndarray
    #: What it reads of its own incoming wave.
    echo: complex


class CrossSectionSolver:
    """A `Solver` for a line grating coupler. Port 0 is the guide on the left, and port 1 the fibre.

    Args:
        slab: The chip, with its fibre. Its two guides are the unetched film on the left and on
            the right.
        region: The design region.
        band_nm: The shortest and the longest wavelength, for which the mesh is made.
    """

    def __init__(self, slab: Slab, region: Region, band_nm: tuple[float, float]) -> None:
        assert slab.beam is not None
        keep_freed_memory()
        self._slab = slab
        self._region = region
        self._mesh = make_mesh(slab, band_nm)
        self._section = CrossSection(slab, region, self._mesh, slab.beam.polarization)
        self._beam = slab.beam
        self._fibre_x_nm = torch.tensor(0.0)
        self._is_te = slab.beam.polarization == "te"
        self._setups: LRUCache[float, WavelengthSetup] = LRUCache(_MOST_KEPT_SETUPS)

    def with_fibre_at(self, x_nm: torch.Tensor) -> Self:
        """Return a solver with the fibre moved, which shares this one's set-ups.

        Args:
            x_nm: The fibre's place from the region's centre, a scalar. S has a gradient by it.
        """
        moved = copy.copy(self)
        moved._beam = self._beam.at_x(float(x_nm.detach()))
        moved._fibre_x_nm = x_nm.cpu()
        return moved

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        """Set up these wavelengths now."""
        for wavelength_nm in wavelengths_nm:
            self._setup(wavelength_nm)

    def warnings(self) -> list[str]:
        return []

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        """Return S, (wavelengths, 2, inputs). Both ports are solved, as the gradient needs both."""
        matrices = []
        for setup, equation in self._equations(design.cpu(), wavelengths_nm):
            matrices.append(self._scattering(setup, equation))
        return torch.stack(matrices)[:, :, list(inputs)].to(design.device)

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        """Return u in the middle of the core, at the design's pixels, and repeated along y."""
        light = self.light(design, wavelength_nm, port)
        field_at = RegularGridInterpolator(
            (light.x_nm, light.z_nm), light.field, bounds_error=False, fill_value=0
        )
        margin_px = margin_px or 0
        pixel_count = self._region.shape[0]
        pixels = np.arange(-margin_px, pixel_count + margin_px)
        x_nm = (pixels + 0.5 - pixel_count / 2) * self._region.pixel_nm
        core_middle_nm = -self._slab.stack.top_nm
        line = field_at((x_nm, core_middle_nm))
        return np.tile(line[:, None], 1 + 2 * margin_px)

    def light(
        self, design: np.ndarray, wavelength_nm: float, port: int = 0, beams: Sequence[Beam] = ()
    ) -> Light:
        """Solve for the field of one port's light, and find where its power goes.

        Args:
            design: The density on the region's pixels.
            port: 0 for light from the guide, and 1 for light from the fibre.
            beams: Fibres whose share of the light is wanted. One solve serves any number.

        Returns:
            The field and the powers, for an input power of 1.
        """
        x, _, z = self._mesh.axes
        setup, tensors = next(self._equations(torch.from_numpy(design), [wavelength_nm]))
        equation = tensors.numpy()
        ports = [
            self._guide_port(setup, outward=_LEFT),
            self._fibre_port(setup, self._beam),
            self._guide_port(setup, outward=_RIGHT),
        ]
        ports += [self._fibre_port(setup, beam) for beam in beams]
        (field,) = solve_banded(equation, 2j * ports[port].vector[None])

        amplitudes = np.array([(each.vector * field).sum() for each in ports])
        amplitudes[port] -= ports[port].echo
        reflected, _, passed, *coupled = (abs(amplitudes) ** 2).tolist()

        # The power that rises from one level to the next is Im(w u conj(u above)), summed along x.
        clear_x = outside_absorber(x)
        clear_z = outside_absorber(z)
        flux = (equation.weights[1] * field * np.roll(field, -1, axis=1).conj()).imag
        rising_power = flux[clear_x].sum(axis=0)
        return Light(
            x_nm=x.places_nm(on_nodes=self._is_te)[clear_x],
            z_nm=z.places_nm(on_nodes=self._is_te)[clear_z] - self._slab.stack.top_nm,
            field=field[clear_x, clear_z],
            reflected=reflected,
            passed=passed,
            upwards=float(rising_power[self._fibre_level]),
            downwards=float(-rising_power[clear_z.start]),
            coupled=coupled,
        )

    def _setup(self, wavelength_nm: float) -> WavelengthSetup:
        if wavelength_nm not in self._setups:
            others = self._setups.values()
            self._setups[wavelength_nm] = self._section.make_setup(wavelength_nm, others)
        return self._setups[wavelength_nm]

    def _equations(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float]
    ) -> Iterator[tuple[WavelengthSetup, TensorCoefficients]]:
        """Yield each wavelength's set-up and equation. Like materials are averaged only once."""
        materials: dict[Averager, TensorCoefficients] = {}
        for wavelength_nm in wavelengths_nm:
            setup = self._setup(wavelength_nm)
            if setup.averager not in materials:
                materials[setup.averager] = self._section.materials(setup.averager, design)
            yield setup, setup.equation(materials[setup.averager])

    def _scattering(self, setup: WavelengthSetup, equation: TensorCoefficients) -> torch.Tensor:
        """Return S, (2, 2), with its gradient by the design and by the fibre's place.

        With u = inverse(A) w, dS = -2 i u^T dA u + 2 i (dw^T u + u^T dw) - d echo.
        """
        ports = [self._guide_port(setup, outward=_LEFT), self._fibre_port(setup, self._beam)]
        vectors = np.array([port.vector for port in ports])
        fields = solve_banded(equation.numpy(), vectors)
        readings = np.tensordot(vectors, fields, axes=((1, 2), (1, 2)))
        echoes = np.diag([port.echo for port in ports])
        scattering = torch.from_numpy(2j * readings - echoes)

        # Each term below is 0, and serves only to carry the gradient.
        if equation.mass.requires_grad or equation.weights.requires_grad:
            scattering = scattering - _matrix_term(equation, fields, setup.averager.levels)
        if self._fibre_x_nm.requires_grad:
            change_nm = self._fibre_x_nm - self._fibre_x_nm.detach()
            scattering = scattering + torch.from_numpy(self._fibre_slope(setup, fields)) * change_nm
        return scattering

    def _fibre_slope(self, setup: WavelengthSetup, fields: np.ndarray) -> np.ndarray:
        """Return the derivative of S by the fibre's x, in 1 / nm, from the two ports' `fields`."""
        x_nm = self._beam.place_nm[0]
        ahead = self._fibre_port(setup, self._beam.at_x(x_nm + _FIBRE_STEP_NM))
        behind = self._fibre_port(setup, self._beam.at_x(x_nm - _FIBRE_STEP_NM))
        # The guide's vector does not move, so its row of dw^T u is 0.
        readings = np.outer([0, 1], np.tensordot(fields, ahead.vector - behind.vector))
        change = 2j * (readings + readings.T) - np.diag([0, ahead.echo - behind.echo])
        return change / (2 * _FIBRE_STEP_NM)

    def _guide_port(self, setup: WavelengthSetup, outward: int) -> _Port:
        """Return the port of the film on the `_LEFT` or on the `_RIGHT` of the region.

        Its two columns are weighted so that it is blind to the wave that enters the region.
        """
        slab = self._slab
        x, _, z = self._mesh.axes
        beta = setup.beta
        inner_column = x.origin + outward * (region_cells(slab, axis=0) + PORT_CELLS)
        inner_x_nm = x.places_nm(on_nodes=self._is_te)[inner_column]
        cells_to_edge = (abs(inner_x_nm) - slab.size_nm[0] / 2) / slab.cell_nm

        # This phase moves the reference plane to the region's edge.
        to_edge = np.exp(1j * beta * cells_to_edge)
        inner_weight = np.exp(1j * beta) / (2j * np.sin(beta))
        amplitude = to_edge * inner_weight * np.sin(beta) ** 0.5
        vector = np.zeros((x.cells, z.cells), complex)
        vector[inner_column, self._section.film_levels] = amplitude * setup.film_profile
        vector[inner_column + outward] = -np.exp(-1j * beta) * vector[inner_column]
        return _Port(vector, echo=to_edge**2 * inner_weight)

    def _fibre_port(self, setup: WavelengthSetup, beam: Beam) -> _Port:
        """Return the port of a fibre, on the two highest levels below the absorber."""
        x, _, z = self._mesh.axes
        level = self._fibre_level
        clear_x = outside_absorber(x)
        x_nm = x.places_nm(on_nodes=self._is_te)[clear_x]
        z_nm = z.places_nm(on_nodes=self._is_te)
        height_nm = z_nm[level] - self._slab.stack.top_nm
        step_nm = z_nm[level + 1] - z_nm[level]

        permittivity = setup.averager.media.solid[-1, 0]
        waves = beam.plane_waves(setup.k0_per_nm * math.sqrt(permittivity), height_nm, [x_nm])
        partners = waves.amplitudes * waves.kz
        if not self._is_te:
            partners = partners / permittivity
        field, readers = waves.normalized_with_reader(waves.amplitudes, partners, step_nm)
        spectra = np.vstack([field[None], readers])
        # The conjugates are the beam that falls from the fibre, and the vector's two lines.
        lines = waves.summed(spectra, x_nm, y_nm=np.zeros(1))[..., 0].conj()
        falling_beam = lines[0]
        reader_lines = lines[1:]

        # The equation counts power by its own lengths, and the beam by the true ones.
        true_widths_nm = x.widths_nm(on_nodes=self._is_te)[clear_x]
        widths_nm = np.sqrt(true_widths_nm * setup.x.widths_nm[clear_x].real)
        vector = np.zeros((x.cells, z.cells), complex)
        vector[clear_x, level : level + 2] = (widths_nm * reader_lines).T
        return _Port(vector, echo=(true_widths_nm * falling_beam * reader_lines[0]).sum())

    @property
    def _fibre_level(self) -> int:
        """The lower of the fibre's two levels along z."""
        return outside_absorber(self._mesh.z).stop - 2


def _matrix_term(
    equation: TensorCoefficients, fields: np.ndarray, design_levels: slice
) -> torch.Tensor:
    """Return 2 i u^T dA u, (2, 2), for a dA whose value is 0 and whose gradient is that of A.

    u^T A v is the sum of -m u v over the nodes and of w du dv over the edges. Only the levels
    that the design changes are summed, with one more on each side for their edges.
    """
    levels = slice(design_levels.start - 1, design_levels.stop + 1)
    u = torch.from_numpy(fields[..., levels])
    steps_x = u.roll(-1, dims=1) - u
    steps_z = u.roll(-1, dims=2) - u
    factors = torch.stack([u, steps_x, steps_z], dim=1).flatten(start_dim=1)
    entries = torch.cat([-equation.mass[None, :, levels], equation.weights[..., levels]]).flatten()
    return 2j * (factors * (entries - entries.detach())) @ factors.T
