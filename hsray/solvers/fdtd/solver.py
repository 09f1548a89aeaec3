"""The 3D solver: which pulses to send for S and for its gradient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.interpolate import RegularGridInterpolator

from hsray.geometry.region import Region
from hsray.solvers.fdtd import port_symmetry
from hsray.solvers.fdtd.averaging import Averager, InversePermittivity
from hsray.solvers.fdtd.bands import Band, bands
from hsray.solvers.fdtd.design_box import DesignBox, Displacement, image
from hsray.solvers.fdtd.mesh import Parities
from hsray.solvers.fdtd.pulse import Clock
from hsray.solvers.fdtd.sector import PulseResponse, Sector
from hsray.solvers.fdtd.settling import Settling
from hsray.solvers.fdtd.slab import Slab


class SlabSolver:
    """`matrices` are the symmetries to look for in a design. Each one found saves work."""

    def __init__(self, slab: Slab, region: Region, matrices: Sequence[np.ndarray]) -> None:
        self._slab, self._region, self._matrices = slab, region, matrices
        self._pulses: dict[tuple[float, ...], list[_Pulse]] = {}

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        self._pulses_for(wavelengths_nm)

    def warnings(self) -> list[str]:
        return []

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        parts = [pulse.scattering(design, inputs) for pulse in self._pulses_for(wavelengths_nm)]
        return torch.cat(parts)[np.argsort(np.argsort(wavelengths_nm))].to(design.device)

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        pixel_nm = self._region.pixel_nm
        if margin_px is None:
            margin_px = int(min(self._slab.padding_nm, self._slab.guide_length_nm) / pixel_nm)
        pixels = [
            (np.arange(-margin_px, n + margin_px) + 0.5 - n / 2) * pixel_nm
            for n in self._region.shape
        ]
        (pulse,) = self._new_pulses([wavelength_nm])
        return pulse.middle_plane(torch.from_numpy(design), port, pixels)

    def _pulses_for(self, wavelengths_nm: Sequence[float]) -> "list[_Pulse]":
        if (key := tuple(wavelengths_nm)) not in self._pulses:
            self._pulses = {key: self._new_pulses(wavelengths_nm)}
        return self._pulses[key]

    def _new_pulses(self, wavelengths_nm: Sequence[float]) -> "list[_Pulse]":
        found = bands(self._slab, wavelengths_nm)
        return [_Pulse(self._slab, band, self._region, self._matrices) for band in found]


@dataclass
class _Solved:
    """What is known of one design in one sector of z: for each port, the response to its wave."""

    inverse: InversePermittivity
    group: Sequence[port_symmetry.Operation]
    device: torch.device
    outgoing: dict[int, np.ndarray]
    fields: dict[int, Displacement]


class _Pulse:
    """Solves one band."""

    def __init__(
        self, slab: Slab, band: Band, region: Region, matrices: Sequence[np.ndarray]
    ) -> None:
        self._slab, self._ports = slab, band.ports
        self._operations = port_symmetry.operations(
            slab, [port.profile for port in band.ports], matrices
        )
        self._clock = Clock(band.wavelengths_nm, band.mesh.step_nm)
        self._mesh = band.mesh.folded((0, 0, slab.is_mirrored))
        self._averager = Averager(slab, band.media, self._mesh, region)
        self._box = DesignBox(slab, self._mesh, self._averager.levels)
        self._sectors: dict[tuple[Parities, bool, torch.device], Sector] = {}

    def scattering(self, design: torch.Tensor, inputs: Sequence[int]) -> torch.Tensor:
        solved = self._unsolved(design)
        inverse = solved.inverse
        return _PulseScattering.apply(self, solved, inputs, inverse.xx.requires_grad, *inverse)

    def _unsolved(self, design: torch.Tensor) -> _Solved:
        group = [each for each in self._operations if each.keeps(design.numpy(force=True))]
        return _Solved(self._averager(design.cpu()), group, design.device, {}, {})

    def columns(self, solved: _Solved, inputs: Sequence[int], with_fields: bool) -> np.ndarray:
        """S (wavelengths, ports, inputs). One pulse serves an input and all its images."""
        for port in inputs:
            if port in solved.outgoing:
                continue
            response = self._respond(solved, self._unit(port), with_fields)
            field = (
                self._box.displacement(response.watched, self._clock.wavenumbers)
                if with_fields
                else []
            )
            for operation in solved.group:
                (other,) = np.flatnonzero(operation.on_ports[:, port]).tolist()
                if other not in solved.outgoing:
                    sign = int(operation.on_ports[other, port])
                    solved.outgoing[other] = sign * response.outgoing @ operation.on_ports.T
                    solved.fields[other] = field and [
                        sign * part for part in image(field, operation.matrix)
                    ]
        return np.stack([solved.outgoing[port] for port in inputs], axis=2)

    def gradient(self, solved: _Solved, port: int, weights: np.ndarray) -> list[torch.Tensor]:
        """Of Re(sum of weights * S[:, :, port]), by each entry of the inverse permittivity.

        By reciprocity the adjoint field is the response to incoming waves of amplitude `weights`
        (wavelengths, ports). Only the ports whose response is not yet known need a pulse.
        """
        parity = self._ports[port].z_parity
        weights = weights * [vector.z_parity == parity for vector in self._ports]
        adjoint = [np.zeros_like(part) for part in solved.fields[port]]
        for other in (other for other in solved.fields if weights[:, other].any()):
            for total, part in zip(adjoint, solved.fields[other], strict=True):
                total += weights[:, other, None, None, None].astype(np.complex64) * part
            weights[:, other] = 0
        if weights.any():
            watched = self._respond(solved, weights, with_fields=True).watched
            for total, part in zip(
                adjoint, self._box.displacement(watched, self._clock.wavenumbers), strict=True
            ):
                total += part
        return list(
            self._box.sensitivities(solved.fields[port], adjoint, self._clock.wavenumbers, parity)
        )

    def middle_plane(
        self,
        design: torch.Tensor,
        port: int,
        pixels_nm: list[np.ndarray],
    ) -> np.ndarray:
        """Hz or Ez in the middle of the port's film, with a peak of 1, at `pixels_nm`."""
        # A fibre's light is shown as the first guide would carry it.
        guide = self._slab.ports[port if port < len(self._slab.ports) else 0]
        mesh, is_te = self._mesh, guide.polarization == "te"
        stack, masks = self._slab.stack, {strip.mask for strip in guide.strips}
        film = next(f for f in stack.films if any(stack.layers[n].mask in masks for n in f))
        middle_nm = stack.faces_nm[[film[0], film[-1] + 1]].mean()
        part, level = 5 if is_te else 2, int(abs(mesh.z.nodes_nm - middle_nm).argmin())
        places = np.mgrid[part : part + 1, : mesh.x.cells, : mesh.y.cells, level : level + 1]
        solved, incoming = self._unsolved(design), self._unit(port)
        parities = self._parities(solved, incoming)
        sector = self._new_sector(parities, places.reshape(4, -1), solved.device)
        plane = sector.respond(solved.inverse, incoming).watched
        points = [axis.places_nm(on_nodes=not is_te) for axis in mesh.axes[:2]]
        at = RegularGridInterpolator(
            points,
            plane.reshape(places.shape[2:4]).astype(complex),
            bounds_error=False,
            fill_value=0,
        )
        values = at(tuple(np.meshgrid(*pixels_nm, indexing="ij")))
        return values / (abs(values).max() or math.inf)

    def _respond(self, solved: _Solved, incoming: np.ndarray, with_fields: bool) -> PulseResponse:
        key = parities, _, device = self._parities(solved, incoming), with_fields, solved.device
        if key not in self._sectors:
            watched = self._box.watched() if with_fields else np.empty((4, 0), int)
            self._sectors[key] = self._new_sector(parities, watched, device)
        return self._sectors[key].respond(solved.inverse, incoming)

    def _parities(self, solved: _Solved, incoming: np.ndarray) -> Parities:
        z_parity = self._ports[abs(incoming).max(axis=0).argmax()].z_parity
        return *port_symmetry.parities(solved.group, incoming), z_parity

    def _new_sector(self, parities: Parities, watched: np.ndarray, device: torch.device) -> Sector:
        settling = partial(
            Settling, max_periods=self._slab.max_periods, accuracy=self._slab.accuracy
        )
        parts = self._averager, self._box, self._ports, self._clock
        return Sector(self._mesh, parities, *parts, settling, watched, device)

    def _unit(self, port: int) -> np.ndarray:
        return np.tile(
            np.eye(len(self._ports), dtype=complex)[port], (len(self._clock.frequencies), 1)
        )


class _PulseScattering(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        pulse: _Pulse,
        solved: _Solved,
        inputs: Sequence[int],
        with_fields: bool,
        *inverse: torch.Tensor,
    ) -> torch.Tensor:
        ctx.task = pulse, solved, inputs
        return torch.from_numpy(pulse.columns(solved, inputs, with_fields))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """torch gives each entry's weight g such that dL = Re(conj(g) dS)."""
        pulse, solved, inputs = ctx.task
        columns = weights.numpy(force=True).conj().transpose(2, 0, 1)
        each = [
            pulse.gradient(solved, port, column)
            for port, column in zip(inputs, columns, strict=True)
        ]
        return (
            None,
            None,
            None,
            None,
            *(torch.stack(parts).sum(0) for parts in zip(*each, strict=True)),
        )
