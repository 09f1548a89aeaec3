"""The 3D solver: which pulses to send for S and for its gradient.

One pulse gives a column of S at all the wavelengths of a band. A symmetry of the design gives the
columns of that port's images too. The gradient takes at most one more pulse for each input.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from scipy.interpolate import RegularGridInterpolator

from hsray.geometry.region import Region
from hsray.solvers.fdtd import port_symmetry
from hsray.solvers.fdtd.averaging import Averager, InversePermittivity
from hsray.solvers.fdtd.bands import Band, split_into_bands
from hsray.solvers.fdtd.design_box import DesignBox, Displacement, field_image
from hsray.solvers.fdtd.pulse import Clock
from hsray.solvers.fdtd.sector import PulseResponse, Sector
from hsray.solvers.fdtd.slab import Slab, SlabPort
from hsray.solvers.fdtd.yee_grid import EZ, HZ, Parities


class SlabSolver:
    """The 3D solver of one device. It implements `hsray.solvers.contract.Solver`.

    Args:
        slab: The device and its surroundings.
        region: The design's pixels, with the device's guides.
        matrices: The mirrors and turns to look for in a design, each 2 x 2 on (x, y), with the
            identity among them. Each one that is found saves work.
    """

    def __init__(self, slab: Slab, region: Region, matrices: Sequence[np.ndarray]) -> None:
        self._slab = slab
        self._region = region
        self._matrices = matrices
        # The set-up of the latest wavelengths is kept.
        self._wavelengths_nm: tuple[float, ...] | None = None
        self._band_solvers: list[_BandSolver] = []

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        """Choose the mesh and the bands for these wavelengths, and solve the ports' modes."""
        if tuple(wavelengths_nm) != self._wavelengths_nm:
            self._band_solvers = self._new_band_solvers(wavelengths_nm)
            self._wavelengths_nm = tuple(wavelengths_nm)

    def warnings(self) -> list[str]:
        return []

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        """Solve some columns of a design's scattering matrix.

        Args:
            design: The region's pixels, from 0 to 1. The fields are stepped on its device.
            wavelengths_nm: The wavelengths in a vacuum, in any order.
            inputs: The ports by which light enters, counted from 0.

        Returns:
            S, complex and shaped (wavelengths, ports, inputs). It is differentiable in `design`.
        """
        self.prepare(wavelengths_nm)
        by_band = [solver.scattering(design, inputs) for solver in self._band_solvers]
        # The bands hold the wavelengths in rising order.
        ranks = np.argsort(np.argsort(wavelengths_nm))
        return torch.cat(by_band)[ranks].to(design.device)

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        """Solve the field in the middle of a port's film: Hz for TE light, and Ez for TM.

        Args:
            design: The region's pixels, from 0 to 1.
            wavelength_nm: The wavelength in a vacuum.
            port: The port by which light enters, counted from 0.
            margin_px: The pixels to add on each side. With None, as many as fit before the PML.

        Returns:
            The complex field with a peak of 1, shaped (x, y), on the pixels and their margin.
        """
        pixel_nm = self._region.pixel_nm
        if margin_px is None:
            margin_px = int(min(self._slab.padding_nm, self._slab.guide_length_nm) / pixel_nm)
        pixels_nm = [
            (np.arange(-margin_px, count + margin_px) + 0.5 - count / 2) * pixel_nm
            for count in self._region.shape
        ]
        (solver,) = self._new_band_solvers([wavelength_nm])
        return solver.middle_plane(torch.from_numpy(design), port, pixels_nm)

    def _new_band_solvers(self, wavelengths_nm: Sequence[float]) -> "list[_BandSolver]":
        bands = split_into_bands(self._slab, wavelengths_nm)
        return [_BandSolver(self._slab, band, self._region, self._matrices) for band in bands]


@dataclass
class _Solution:
    """One design in one band, and its responses to each port's wave, as far as they are known."""

    inverse: InversePermittivity
    #: The mirrors and turns that keep both the design and the ports.
    symmetries: Sequence[port_symmetry.Operation]
    #: Where the fields are stepped.
    device: torch.device
    #: By the port at which a wave of amplitude 1 enters: what leaves, (wavelengths, ports).
    outgoing: dict[int, np.ndarray] = field(default_factory=dict)
    #: By that port: the wave's field in the design box. It is kept only for a gradient.
    fields: dict[int, Displacement] = field(default_factory=dict)


class _BandSolver:
    """Solves designs at the wavelengths of one band, and keeps the sectors that it has set up."""

    def __init__(
        self, slab: Slab, band: Band, region: Region, matrices: Sequence[np.ndarray]
    ) -> None:
        self._slab = slab
        self._ports = band.ports
        mode_profiles = [port.mode_profile for port in band.ports]
        self._operations = port_symmetry.operations(slab, mode_profiles, matrices)
        self._clock = Clock(band.wavelengths_nm, band.mesh.step_nm)
        self._mesh = band.mesh.folded((0, 0, slab.is_mirrored))
        self._averager = Averager(slab, band.media, self._mesh, region)
        self._box = DesignBox(slab, self._mesh, self._averager.levels)
        self._sectors: dict[tuple[Parities, bool, torch.device], Sector] = {}

    def scattering(self, design: torch.Tensor, inputs: Sequence[int]) -> torch.Tensor:
        """Return S, (wavelengths, ports, inputs), as a differentiable function of the design."""
        solution = self._new_solution(design)
        with_fields = solution.inverse.xx.requires_grad
        return _BandScattering.apply(self, solution, inputs, with_fields, *solution.inverse)

    def solve_columns(
        self, solution: _Solution, inputs: Sequence[int], with_fields: bool
    ) -> np.ndarray:
        """Return S, (wavelengths, ports, inputs), and add the responses to `solution`.

        One pulse serves an input and all its images. A gradient needs `with_fields`.
        """
        for port in inputs:
            if port in solution.outgoing:
                continue
            response = self._respond(solution, self._unit_wave(port), with_fields)
            if with_fields:
                displacement = self._box.displacement(response.watched, self._clock.wavenumbers)
            # The identity is among the symmetries, and gives the port itself.
            for operation in solution.symmetries:
                (image_port,) = np.flatnonzero(operation.on_ports[:, port]).tolist()
                if image_port in solution.outgoing:
                    continue
                sign = int(operation.on_ports[image_port, port])
                solution.outgoing[image_port] = sign * response.outgoing @ operation.on_ports.T
                if with_fields:
                    solution.fields[image_port] = [
                        sign * part for part in field_image(displacement, operation.matrix)
                    ]
        return np.stack([solution.outgoing[port] for port in inputs], axis=2)

    def gradient(self, solution: _Solution, port: int, weights: np.ndarray) -> InversePermittivity:
        """Return the derivative of Re(sum of weights * S[:, :, port]) by the inverse permittivity.

        By reciprocity the adjoint field is the response to incoming waves of amplitude `weights`,
        which is shaped (wavelengths, ports). Only the ports whose response is not yet known need a
        pulse.
        """
        wavenumbers = self._clock.wavenumbers
        forward = solution.fields[port]
        # No light passes between ports of different parities in z.
        z_parity = self._ports[port].z_parity
        is_reached = [vector.z_parity == z_parity for vector in self._ports]
        remaining = weights * is_reached

        adjoint = [np.zeros_like(part) for part in forward]
        for known_port, known_field in solution.fields.items():
            if not remaining[:, known_port].any():
                continue
            amplitudes = remaining[:, known_port, None, None, None].astype(np.complex64)
            for total, part in zip(adjoint, known_field, strict=True):
                total += amplitudes * part
            remaining[:, known_port] = 0
        if remaining.any():
            watched = self._respond(solution, remaining, with_fields=True).watched
            for axis, part in enumerate(self._box.displacement(watched, wavenumbers)):
                adjoint[axis] += part
        return self._box.sensitivities(forward, adjoint, wavenumbers, z_parity)

    def middle_plane(
        self, design: torch.Tensor, port: int, pixels_nm: list[np.ndarray]
    ) -> np.ndarray:
        """Return Hz or Ez in the middle of the port's film, (x, y), with a peak of 1.

        `pixels_nm` holds the coordinates along x and along y. The band must have one wavelength.
        """
        mesh = self._mesh
        is_fibre = port >= len(self._slab.ports)
        # A fibre's light is shown as the first guide would carry it.
        shown_port = self._slab.ports[0]
        if not is_fibre:
            shown_port = self._slab.ports[port]
        if shown_port.polarization == "te":
            component = HZ
            on_nodes = False
        else:
            component = EZ
            on_nodes = True
        level = self._middle_level(shown_port)
        places = np.mgrid[
            component : component + 1, : mesh.x.cells, : mesh.y.cells, level : level + 1
        ]

        solution = self._new_solution(design)
        incoming = self._unit_wave(port)
        parities = self._parities(solution, incoming)
        sector = self._new_sector(parities, places.reshape(4, -1), solution.device)
        watched = sector.respond(solution.inverse, incoming).watched

        interpolate = RegularGridInterpolator(
            [mesh.x.places_nm(on_nodes), mesh.y.places_nm(on_nodes)],
            watched.reshape(mesh.x.cells, mesh.y.cells).astype(complex),
            bounds_error=False,
            fill_value=0,
        )
        values = interpolate(tuple(np.meshgrid(*pixels_nm, indexing="ij")))
        peak = abs(values).max()
        if peak == 0:
            return values
        return values / peak

    def _middle_level(self, port: SlabPort) -> int:
        """Return the level nearest to the middle of the lowest film that holds a port's guide."""
        stack = self._slab.stack
        masks = {strip.mask for strip in port.strips}

        def holds_the_guide(film: list[int]) -> bool:
            return any(stack.layers[number].mask in masks for number in film)

        film = next(filter(holds_the_guide, stack.films))
        middle_nm = stack.faces_nm[[film[0], film[-1] + 1]].mean()
        return int(abs(self._mesh.z.nodes_nm - middle_nm).argmin())

    def _new_solution(self, design: torch.Tensor) -> _Solution:
        """Return a design's permittivity and symmetries, with no response known yet."""
        pixels = design.numpy(force=True)
        symmetries = [operation for operation in self._operations if operation.keeps(pixels)]
        return _Solution(self._averager(design.cpu()), symmetries, design.device)

    def _respond(
        self, solution: _Solution, incoming: np.ndarray, with_fields: bool
    ) -> PulseResponse:
        """Send waves, (wavelengths, ports), through the smallest sector that they allow."""
        parities = self._parities(solution, incoming)
        key = (parities, with_fields, solution.device)
        if key not in self._sectors:
            watched = np.empty((4, 0), int)
            if with_fields:
                watched = self._box.watched_places()
            self._sectors[key] = self._new_sector(parities, watched, solution.device)
        return self._sectors[key].respond(solution.inverse, incoming)

    def _parities(self, solution: _Solution, incoming: np.ndarray) -> Parities:
        x_parity, y_parity = port_symmetry.parities(solution.symmetries, incoming)
        strongest_port = abs(incoming).max(axis=0).argmax()
        return x_parity, y_parity, self._ports[strongest_port].z_parity

    def _new_sector(self, parities: Parities, watched: np.ndarray, device: torch.device) -> Sector:
        return Sector(
            mesh=self._mesh,
            parities=parities,
            averager=self._averager,
            box=self._box,
            ports=self._ports,
            clock=self._clock,
            accuracy=self._slab.accuracy,
            max_periods=self._slab.max_periods,
            watched=watched,
            device=device,
        )

    def _unit_wave(self, port: int) -> np.ndarray:
        """Return incoming amplitudes, (wavelengths, ports), of 1 at one port and 0 at the rest."""
        incoming = np.zeros((len(self._clock.frequencies), len(self._ports)), complex)
        incoming[:, port] = 1
        return incoming


class _BandScattering(torch.autograd.Function):
    """S of one band as a function of the inverse permittivity, with the adjoint as its gradient."""

    @staticmethod
    def forward(
        ctx: Any,
        solver: _BandSolver,
        solution: _Solution,
        inputs: Sequence[int],
        with_fields: bool,
        *inverse: torch.Tensor,
    ) -> torch.Tensor:
        """Return S. `inverse` repeats `solution.inverse`, so that torch sees what S depends on."""
        ctx.solver = solver
        ctx.solution = solution
        ctx.inputs = inputs
        return torch.from_numpy(solver.solve_columns(solution, inputs, with_fields))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """Return the loss's derivatives by the entries of the inverse permittivity.

        torch gives each entry of S a weight g such that dL = Re(conj(g) dS).
        """
        columns = weights.numpy(force=True).conj().transpose(2, 0, 1)
        by_input = [
            ctx.solver.gradient(ctx.solution, port, column)
            for port, column in zip(ctx.inputs, columns, strict=True)
        ]
        totals = [torch.stack(parts).sum(dim=0) for parts in zip(*by_input, strict=True)]
        # The first four arguments of `forward` have no gradient.
        return None, None, None, None, *totals
