"""The 2D model of a waveguide device, in which nothing varies along z."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import torch
from scipy.optimize import brentq

from hsray.geometry.guides import CORE
from hsray.problems.roles.solvable import Cost
from hsray.problems.waveguide import pixels
from hsray.problems.waveguide.description import Port
from hsray.problems.waveguide.model import DEFAULT_MONITOR_PX, LEAST_DECAYS, Model
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.solvers.contract import Polarization, Solver
from hsray.solvers.fdfd.domain import Domain, GridPort

# For each symmetry of a design, the one mirror on which the solver folds its domain.
_MIRROR_TO_FOLD: dict[str, Literal["mirror_x", "mirror_y", "diagonal"]] = {
    "mirror_x": "mirror_x",
    "mirror_y": "mirror_y",
    "mirror_xy": "mirror_x",
    "diagonal": "diagonal",
    "fourfold": "mirror_x",
}
# A fine 2D model has at least twice the cells per wavelength, and up to four times to reach this
# many.
_FINE_CELLS_PER_WAVELENGTH = 36
_MOST_DOMAIN_PIXELS = 4_000_000
_LENGTHS_ON_THE_GRID = (
    "guide_length_nm",
    "padding_nm",
    "mode_padding_nm",
    "source_offset_nm",
    "monitor_offset_nm",
)


class FlatModel(Model):
    """The device in 2D, solved in the frequency domain with one cell to each pixel.

    Its absolute phase is that of no real device.
    """

    cell_key = "grid_nm"
    fewest_cells_per_wavelength = 4
    default_polarization = "tm"
    most_solved_wavelengths = MOST_SOLVED_WAVELENGTHS
    setup_share = 0.5
    variables = ["width_nm", "index"]
    caveat = "in a 2D model"

    @property
    def name(self) -> str:
        return f"2D model, {self._polarization.upper()}, {self.device.grid_nm:g} nm grid"

    @property
    def _polarization(self) -> Polarization:
        """The polarization of the first port, which in 2D all ports share."""
        return self.polarization_of(self.device.ports[0])

    # The domain and its solver

    @cached_property
    def domain(self) -> Domain:
        """The design region with its guides, its cladding and the PML, at the model's corner.

        A pixel that a widened guide covers in part is gray. `domain_at` gives the materials of
        one wavelength.
        """
        device = self.device
        region = pixels.make_region(device)
        margins_px = self._margins_px() + device.pml_cells
        guides = tuple(port.guide.widened(self.corner.width_nm(CORE)) for port in device.ports)
        background = replace(region, guides=guides).guide_pixels(margins_px)
        origin_px = margins_px[:, 0].tolist()
        along_x = slice(origin_px[0], origin_px[0] + region.shape[0])
        along_y = slice(origin_px[1], origin_px[1] + region.shape[1])
        ports = tuple(self._grid_port(port, origin_px, background.shape) for port in device.ports)
        return Domain(
            background=background,
            design_slices=(along_x, along_y),
            ports=ports,
            grid_nm=device.grid_nm,
            pml_cells=device.pml_cells,
            cladding_permittivity=device.cladding_permittivity,
            core_permittivity=device.core_permittivity,
            polarization=self._polarization,
        )

    def domain_at(self, wavelength_nm: float) -> Domain:
        """Return the domain with the permittivities of one wavelength, at the model's corner."""
        core, cladding = self.device.permittivities(wavelength_nm)
        if self.corner["index"]:
            core = (math.sqrt(core) + self.corner["index"]) ** 2
        return replace(self.domain, core_permittivity=core, cladding_permittivity=cladding)

    def _grid_port(
        self, port: Port, origin_px: list[int], domain_shape: tuple[int, ...]
    ) -> GridPort:
        """Place a port's lines in a domain in which the design region starts at `origin_px`."""
        device = self.device
        axis = port.guide.axis
        inward = -port.guide.outward
        if inward > 0:
            pml_edge_px = device.pml_cells
        else:
            pml_edge_px = domain_shape[axis] - device.pml_cells
        source_px, monitor_px = self._source_and_monitor_px()
        side_start_px = origin_px[1 - axis]
        low_px, high_px = pixels.guide_span_px(device, port)
        padding_px = pixels.in_pixels(device, device.mode_padding_nm)
        return GridPort(
            axis=axis,
            inward=inward,
            source=pml_edge_px + inward * source_px,
            monitor=pml_edge_px + inward * monitor_px,
            span=(side_start_px + low_px - padding_px, side_start_px + high_px + padding_px),
            mode=port.mode,
        )

    def _margins_px(self) -> np.ndarray:
        """Return the pixels from the region to the PML, shaped (x or y, low or high)."""
        device = self.device
        margins_px = np.full((2, 2), pixels.in_pixels(device, device.padding_nm))
        for port in device.ports:
            end = int(port.guide.outward > 0)
            margins_px[port.guide.axis, end] = pixels.in_pixels(device, device.guide_length_nm)
        # The cladding in which a mode is solved may reach past the ends of its side.
        padding_px = pixels.in_pixels(device, device.mode_padding_nm)
        for port in device.ports:
            across = 1 - port.guide.axis
            low_px, high_px = pixels.guide_span_px(device, port)
            overhang_px = [padding_px - low_px, high_px + padding_px - device.shape[across]]
            margins_px[across] = np.maximum(margins_px[across], overhang_px)
        return margins_px

    def _source_and_monitor_px(self) -> tuple[int, int]:
        """Return the pixels from the PML to a port's source line, and to its monitor."""
        source_px = pixels.in_pixels(self.device, self.device.source_offset_nm)
        between_px = pixels.in_pixels(self.device, self.device.monitor_offset_nm or 0)
        return source_px, source_px + (between_px or DEFAULT_MONITOR_PX)

    def _domain_pixels(self) -> int:
        """Count the pixels of the whole domain without building it."""
        sides_px = self._margins_px().sum(axis=1) + self.device.shape + 2 * self.device.pml_cells
        return math.prod(sides_px.tolist())

    def solver(self) -> Solver:
        """Build hsray's own frequency-domain solver, or ceviche's if the device asks for it."""
        if self.device.solver == "ceviche":
            from hsray.solvers.fdfd.stock import StockSolver

            return StockSolver(self.domain_at)
        from hsray.solvers.fdfd.fast import FastSolver

        return FastSolver(self.domain_at, _MIRROR_TO_FOLD.get(self.device.symmetry, "none"))

    def solvable(self, x: torch.Tensor) -> torch.Tensor:
        """Keep the permittivity at half of the cladding's or more, for TE light.

        Hz's equation divides by the permittivity, which the sphere could take through zero.
        """
        if self._polarization == "tm":
            return x
        return x.clamp(min=-self.domain.cladding_permittivity / 2 / self.domain.contrast)

    def refinements(self) -> Iterator[dict[str, Any]]:
        """Yield grids that cut each side of a pixel into four, three or two parts."""
        wanted_cuts = round(_FINE_CELLS_PER_WAVELENGTH / self.cells_per_wavelength)
        most_cuts = min(4, max(2, wanted_cuts))
        for cuts in range(most_cuts, 1, -1):
            yield {"grid_nm": self.device.grid_nm / cuts, "solver": "fast"}

    def cost(self) -> Cost:
        """Estimate the cost, by a fit to the 160 x 160 and 506 x 506 regions of the benchmark."""
        wavelengths = len(self.device.wavelengths_nm)
        # The domain's area in units of 100,000 pixels, and the region's mean side in units of 160.
        area = self._domain_pixels() / 1e5
        side = sum(self.device.shape) / 320
        if self.device.solver == "ceviche":
            return Cost(
                step_seconds=3.5 * wavelengths * area**1.4, memory_bytes=int(7e8 * area**1.1)
            )
        wavelengths_in_memory = wavelengths
        if wavelengths > self.most_solved_wavelengths:
            wavelengths_in_memory = 1
        return Cost(
            step_seconds=0.004 + wavelengths * (0.007 * side**2 + 0.009 * side**3),
            setup_seconds=wavelengths * (0.8 * area + 0.5 * side**3),
            memory_bytes=int(2e8 + 1e8 * area + (1.2e8 + 3e6 * wavelengths_in_memory) * side**2),
        )

    # The modes, which in 2D are those of a symmetric slab

    def guided_mode_count(self, port: Port) -> int:
        """Count the guided modes: mode m is guided if V > (m - 1) pi / 2."""
        return math.ceil(2 * self._v_number(port, max(self.device.wavelengths_nm)) / math.pi)

    def decay_length_nm(self, port: Port) -> float:
        return 1 / self._decay_per_nm(port, max(self.device.wavelengths_nm))

    def effective_indices(self, port: Port, wavelengths_nm: np.ndarray) -> list[float]:
        """Return sqrt(cladding permittivity + (decay rate / k0)^2) at each wavelength.

        The guide is as drawn: a 2D model has no process, and so no corners to hand over.
        """
        indices = []
        for wavelength_nm in wavelengths_nm:
            _, cladding = self.device.permittivities(wavelength_nm)
            decay_over_k0 = self._decay_per_nm(port, wavelength_nm) * wavelength_nm / math.tau
            indices.append(math.sqrt(cladding + decay_over_k0**2))
        return indices

    def _v_number(self, port: Port, wavelength_nm: float) -> float:
        """Return V = k0 (width / 2) sqrt(core permittivity - cladding permittivity)."""
        core, cladding = self.device.permittivities(wavelength_nm)
        return math.pi * port.width_nm * math.sqrt(max(0, core - cladding)) / wavelength_nm

    def _decay_per_nm(self, port: Port, wavelength_nm: float) -> float:
        """Return the rate at which the port's mode decays beside its guide.

        Mode m of a slab solves u = (m - 1) pi / 2 + arctan(r sqrt(V^2 - u^2) / u), and decays at
        sqrt(V^2 - u^2) over the half width. r is 1 for Ez, and the ratio of the permittivities
        for Hz.
        """
        v = self._v_number(port, wavelength_nm)
        ratio = 1.0
        if self.polarization_of(port) == "te":
            core, cladding = self.device.permittivities(wavelength_nm)
            ratio = core / cladding

        def mismatch(u: float) -> float:
            wall_phase = math.atan2(ratio * math.sqrt(v * v - u * u), u)
            return u - (port.mode - 1) * math.pi / 2 - wall_phase

        u = brentq(mismatch, 0, v)
        return max(math.sqrt(v * v - u * u), 1e-9) / (port.width_nm / 2)

    # Defaults and refusals

    def padding_decays(self) -> tuple[float, float]:
        """Return the least and the ample padding, in decay lengths.

        S is reciprocal to 1e-3 only from about five, but TM keeps the padding of
        ceviche-challenges wherever that gives the right powers.
        """
        if self._polarization == "te":
            return 6, 6
        return LEAST_DECAYS, 4.5

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"polarization": self.device.ports[0].polarization or "tm"}

    def errors(self) -> Iterator[str]:
        """Say what only a 3D device can have, and what does not fit the grid."""
        device = self.device
        if len({port.polarization for port in self.ports}) > 1:
            yield "ports: in 2D no light passes between TE and TM, so all need one polarization."
        if device.fibre:
            yield "fibre: needs a 3D device, which a process gives, or the problem grating_coupler."
        if any(port.masks for port in device.ports):
            yield "ports: masks are those of a process, and this device has none."

        lengths_nm = {key: getattr(device, key) or 0 for key in _LENGTHS_ON_THE_GRID}
        length_errors = list(pixels.length_errors(device, lengths_nm))
        if length_errors:
            yield from length_errors
            return
        _, monitor_px = self._source_and_monitor_px()
        if monitor_px >= pixels.in_pixels(device, device.guide_length_nm):
            yield (
                f"guide_length_nm: should be more than {monitor_px * device.grid_nm:g}, "
                "to hold the source and the monitor."
            )
        if self._domain_pixels() > _MOST_DOMAIN_PIXELS:
            yield (
                f"grid_nm: the domain would be {self._domain_pixels():,} pixels, with the cladding "
                f"that its modes need; at most {_MOST_DOMAIN_PIXELS:,} are allowed."
            )
        else:
            yield from pixels.region_errors(device)

    def idle_keys(self) -> dict[str, str]:
        keys = ("top_index", "cell_nm", "accuracy", "cladding_nm", "max_periods")
        return dict.fromkeys(keys, "the device is a 2D model: it has no thickness_nm")
