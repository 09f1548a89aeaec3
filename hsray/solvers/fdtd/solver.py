"""The 3D solver: which pulses to send for S and for its gradient."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import torch
from scipy.interpolate import RegularGridInterpolator

from hsray.solvers.fdtd import symmetry
from hsray.solvers.fdtd.averaging import Averager, InversePermittivity
from hsray.solvers.fdtd.box import Box, Displacement, image
from hsray.solvers.fdtd.mesh import Parity, make_mesh
from hsray.solvers.fdtd.ports import port_vector
from hsray.solvers.fdtd.pulse import Clock
from hsray.solvers.fdtd.sector import Response, Sector
from hsray.solvers.fdtd.slab import Media, Slab

#: One pulse has one index for each material. That is never further than this from the true one.
INDEX_TOLERANCE = 0.005
_WIDEST_BAND = 1.35


def bands(media_at: Callable[[float], Media], wavelengths_nm: Sequence[float]) -> list[list[float]]:
    """The wavelengths, rising, in groups that can each share a pulse."""

    def indices(nm: float) -> np.ndarray:
        return np.sqrt(list(vars(media_at(nm)).values()))

    groups: list[list[float]] = []
    for nm in sorted(wavelengths_nm):
        first = groups[-1][0] if groups else 0
        if (
            nm > _WIDEST_BAND * first
            or abs(indices(nm) - indices(first)).max() > 1.8 * INDEX_TOLERANCE
        ):
            groups.append([])
        groups[-1].append(nm)
    return groups


class SlabSolver:
    """`matrices` are the symmetries to look for in a design. Each one found saves work."""

    def __init__(
        self,
        slab: Slab,
        media_at: Callable[[float], Media],
        shape: tuple[int, ...],
        matrices: Sequence[np.ndarray],
    ) -> None:
        self._slab, self._media_at, self._shape = slab, media_at, shape
        self._operations = symmetry.operations(slab, matrices)
        self._bands: dict[tuple[float, ...], list[_Band]] = {}

    def prepare(self, wavelengths_nm: Sequence[float]) -> None:
        self._bands_for(wavelengths_nm)

    def notes(self) -> list[str]:
        return []

    def scattering(
        self, design: torch.Tensor, wavelengths_nm: Sequence[float], inputs: Sequence[int]
    ) -> torch.Tensor:
        group = [each for each in self._operations if each.keeps(design.numpy(force=True))]
        parts = [band.scattering(design, group, inputs) for band in self._bands_for(wavelengths_nm)]
        return torch.cat(parts)[np.argsort(np.argsort(wavelengths_nm))].to(design.device)

    def field(
        self, design: np.ndarray, wavelength_nm: float, port: int, margin_px: int | None
    ) -> np.ndarray:
        pixel_nm = self._slab.size_nm[0] / self._shape[0]
        if margin_px is None:
            margin_px = int(min(self._slab.padding_nm, self._slab.guide_length_nm) / pixel_nm)
        pixels = [
            (np.arange(-margin_px, n + margin_px) + 0.5 - n / 2) * pixel_nm for n in self._shape
        ]
        band = _Band(
            self._slab, self._media_at(wavelength_nm), np.array([wavelength_nm], float), self._shape
        )
        group = [each for each in self._operations if each.keeps(design)]
        return band.middle_plane(torch.from_numpy(design), group, port, pixels)

    def _bands_for(self, wavelengths_nm: Sequence[float]) -> "list[_Band]":
        if (key := tuple(wavelengths_nm)) not in self._bands:
            self._bands = {
                key: [
                    _Band(
                        self._slab,
                        self._media_at((band[0] + band[-1]) / 2),
                        np.array(band, float),
                        self._shape,
                    )
                    for band in bands(self._media_at, wavelengths_nm)
                ]
            }
        return self._bands[key]


@dataclass
class _Solved:
    """What is known of one design in one sector of z: for each port, the response to its wave."""

    inverse: InversePermittivity
    group: Sequence[symmetry.Operation]
    device: torch.device
    outgoing: dict[int, np.ndarray]
    fields: dict[int, Displacement]


class _Band:
    """The wavelengths of one pulse."""

    def __init__(
        self, slab: Slab, media: Media, wavelengths_nm: np.ndarray, shape: tuple[int, ...]
    ) -> None:
        self._slab = slab
        mesh = make_mesh(slab, media, (wavelengths_nm.min(), wavelengths_nm.max()))
        self._clock = Clock(wavelengths_nm, mesh.step_nm)
        self._ports = [port_vector(slab, media, mesh, port, wavelengths_nm) for port in slab.ports]
        self._mesh = mesh.folded((0, 0, int(slab.is_buried)))
        self._averager = Averager(slab, media, self._mesh, shape)
        self._box = Box(slab, self._mesh, self._averager.levels)
        self._sector = cache(self._new_sector)

    def scattering(
        self, design: torch.Tensor, group: Sequence[symmetry.Operation], inputs: Sequence[int]
    ) -> torch.Tensor:
        inverse = self._averager(design.cpu())
        solved = _Solved(inverse, group, design.device, {}, {})
        return _Scattering.apply(self, solved, inputs, inverse.xx.requires_grad, *inverse)

    def columns(self, solved: _Solved, inputs: Sequence[int], with_fields: bool) -> np.ndarray:
        """S (wavelengths, ports, inputs). One pulse serves an input and all its images."""
        for port in inputs:
            if port in solved.outgoing:
                continue
            response = self._respond(
                solved, self._unit(port), self._box.watched[:, : None if with_fields else 0]
            )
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
            watched = self._respond(solved, weights, self._box.watched).watched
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
        group: Sequence[symmetry.Operation],
        port: int,
        pixels_nm: list[np.ndarray],
    ) -> np.ndarray:
        """Hz or Ez in the middle of the slab, with a peak of 1, on the grid of `pixels_nm`."""
        mesh, is_te = self._mesh, self._slab.ports[port].polarization == "te"
        part, level = 5 if is_te else 2, mesh.z.origin
        places = np.mgrid[part : part + 1, : mesh.x.cells, : mesh.y.cells, level : level + 1]
        solved = _Solved(self._averager(design), group, design.device, {}, {})
        plane = self._respond(solved, self._unit(port), places.reshape(4, -1)).watched
        points = [axis.places_nm(on_nodes=not is_te) for axis in mesh.axes[:2]]
        at = RegularGridInterpolator(
            points,
            plane.reshape(places.shape[2:4]).astype(complex),
            bounds_error=False,
            fill_value=0,
        )
        values = at(tuple(np.meshgrid(*pixels_nm, indexing="ij")))
        return values / (abs(values).max() or math.inf)

    def _respond(self, solved: _Solved, incoming: np.ndarray, watched: np.ndarray) -> Response:
        z_parity = self._ports[abs(incoming).max(axis=0).argmax()].z_parity
        sector = self._sector((*symmetry.parities(solved.group, incoming), z_parity))
        return sector.respond(solved.inverse, incoming, watched, solved.device)

    def _new_sector(self, parities: tuple[Parity, Parity, Parity]) -> Sector:
        return Sector(
            self._mesh, parities, self._averager, self._box.nodes, self._ports, self._clock
        )

    def _unit(self, port: int) -> np.ndarray:
        return np.tile(
            np.eye(len(self._ports), dtype=complex)[port], (len(self._clock.frequencies), 1)
        )


class _Scattering(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        band: _Band,
        solved: _Solved,
        inputs: Sequence[int],
        with_fields: bool,
        *inverse: torch.Tensor,
    ) -> torch.Tensor:
        ctx.task = band, solved, inputs
        return torch.from_numpy(band.columns(solved, inputs, with_fields))

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, weights: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """torch gives each entry's weight g such that dL = Re(conj(g) dS)."""
        band, solved, inputs = ctx.task
        columns = weights.numpy(force=True).conj().transpose(2, 0, 1)
        each = [
            band.gradient(solved, port, column)
            for port, column in zip(inputs, columns, strict=True)
        ]
        return (
            None,
            None,
            None,
            None,
            *(torch.stack(parts).sum(0) for parts in zip(*each, strict=True)),
        )
