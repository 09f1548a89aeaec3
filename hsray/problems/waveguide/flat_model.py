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
from hsray.problems.problem import Cost
from hsray.problems.waveguide import pixels
from hsray.problems.waveguide.description import Port
from hsray.problems.waveguide.model import LEAST_DECAYS, Model
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.solvers.contract import Polarization, Solver
from hsray.solvers.fdfd.domain import Domain, GridPort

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
_DEFAULT_MONITOR_PX, _MOST_DOMAIN_PIXELS = 5, 4_000_000
_LENGTHS_ON_THE_GRID = (
    *("guide_length_nm", "padding_nm", "mode_padding_nm"),
    *("source_offset_nm", "monitor_offset_nm"),
)


class FlatModel(Model):
    """Its cells are the design's pixels. Its absolute phase is that of no real device."""

    cell_key, fewest_cells_per_wavelength, default_polarization = "grid_nm", 4, "tm"
    most_solved_wavelengths = MOST_SOLVED_WAVELENGTHS
    setup_share = 0.5
    variables = ["width_nm", "index"]
    caveat = "in a 2D model"

    @property
    def name(self) -> str:
        return f"2D model, {self._polarization.upper()}, {self.device.grid_nm:g} nm grid"

    @cached_property
    def domain(self) -> Domain:
        """A pixel that a widened guide covers in part is gray."""
        device, region = self.device, pixels.make_region(self.device)
        margins = self._margins_px() + device.pml_cells
        guides = tuple(port.guide.widened(self.corner.width_nm(CORE)) for port in device.ports)
        background = replace(region, guides=guides).guide_pixels(margins)
        starts, (source, monitor) = margins[:, 0].tolist(), self._source_and_monitor_px()
        padding, ports = pixels.in_pixels(device, device.mode_padding_nm), []
        for port in device.ports:
            axis, inward = port.guide.axis, -port.guide.outward
            low, high = (starts[1 - axis] + edge for edge in pixels.guide_span_px(device, port))
            pml_edge = device.pml_cells if inward > 0 else background.shape[axis] - device.pml_cells
            lines = pml_edge + inward * source, pml_edge + inward * monitor
            ports.append(GridPort(axis, inward, *lines, (low - padding, high + padding), port.mode))
        along_x, along_y = map(slice, starts, np.add(starts, region.shape).tolist())
        return Domain(
            background=background,
            design_slices=(along_x, along_y),
            ports=tuple(ports),
            grid_nm=device.grid_nm,
            pml_cells=device.pml_cells,
            cladding_permittivity=device.cladding_permittivity,
            core_permittivity=device.core_permittivity,
            polarization=self._polarization,
        )

    def domain_at(self, wavelength_nm: float) -> Domain:
        core, cladding = self.device.permittivities(wavelength_nm)
        if self.corner["index"]:
            core = (math.sqrt(core) + self.corner["index"]) ** 2
        return replace(self.domain, core_permittivity=core, cladding_permittivity=cladding)

    def solver(self) -> Solver:
        if self.device.solver == "ceviche":
            from hsray.solvers.fdfd.stock import StockSolver

            return StockSolver(self.domain_at)
        from hsray.solvers.fdfd.fast import FastSolver

        return FastSolver(self.domain_at, _MIRROR_TO_FOLD.get(self.device.symmetry, "none"))

    def solvable(self, x: torch.Tensor) -> torch.Tensor:
        """Hz's equation divides by the permittivity, which the sphere could take through zero."""
        if self._polarization == "tm":
            return x
        return x.clamp(min=-self.domain.cladding_permittivity / 2 / self.domain.contrast)

    def refinements(self) -> Iterator[dict[str, Any]]:
        wanted = round(_FINE_CELLS_PER_WAVELENGTH / self.cells_per_wavelength)
        for cuts in range(min(4, max(2, wanted)), 1, -1):
            yield {"grid_nm": self.device.grid_nm / cuts, "solver": "fast"}

    def cost(self) -> Cost:
        # Fitted to the 160 x 160 and 506 x 506 regions of the speed benchmark.
        wavelengths = len(self.device.wavelengths_nm)
        held = wavelengths if wavelengths <= self.most_solved_wavelengths else 1
        domain, side = self._domain_pixels() / 1e5, sum(self.device.shape) / 320
        if self.device.solver == "ceviche":
            return Cost(3.5 * wavelengths * domain**1.4, memory_bytes=int(7e8 * domain**1.1))
        return Cost(
            step_seconds=0.004 + wavelengths * (0.007 * side**2 + 0.009 * side**3),
            setup_seconds=wavelengths * (0.8 * domain + 0.5 * side**3),
            memory_bytes=int(2e8 + 1e8 * domain + (1.2e8 + 3e6 * held) * side**2),
        )

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"polarization": self.device.ports[0].polarization or "tm"}

    def errors(self) -> Iterator[str]:
        device = self.device
        if len({port.polarization for port in self.ports}) > 1:
            yield "ports: in 2D no light passes between TE and TM, so all need one polarization."
        if device.fibre:
            yield "fibre: needs a 3D device, which a process gives, or the problem grating_coupler."
        if any(port.masks for port in device.ports):
            yield "ports: masks are those of a process, and this device has none."
        lengths_nm = {key: getattr(device, key) or 0 for key in _LENGTHS_ON_THE_GRID}
        if off_grid := list(pixels.length_errors(device, lengths_nm)):
            yield from off_grid
            return
        monitor = self._source_and_monitor_px()[1]
        if monitor >= pixels.in_pixels(device, device.guide_length_nm):
            yield (
                f"guide_length_nm: should be more than {monitor * device.grid_nm:g}, "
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

    def guided_mode_count(self, port: Port) -> int:
        return math.ceil(2 * self._v_number(port, max(self.device.wavelengths_nm)) / math.pi)

    def decay_length_nm(self, port: Port) -> float:
        return 1 / self._decay_per_nm(port, max(self.device.wavelengths_nm))

    def effective_indices(self, port: Port, wavelengths_nm: np.ndarray) -> list[float]:
        """A 2D model has no process, and so no corners to hand over."""
        return [
            math.sqrt(
                self.device.permittivities(nm)[1]
                + (self._decay_per_nm(port, nm) * nm / math.tau) ** 2
            )
            for nm in wavelengths_nm
        ]

    def _decay_per_nm(self, port: Port, nm: float) -> float:
        """Mode m of a slab solves u = (m - 1) pi / 2 + arctan(r sqrt(V^2 - u^2) / u).

        It decays at sqrt(V^2 - u^2) over the half width. r is 1 for Ez, and the ratio of the
        permittivities for Hz.
        """
        v, (core, cladding) = self._v_number(port, nm), self.device.permittivities(nm)
        ratio = core / cladding if self.polarization_of(port) == "te" else 1

        def mismatch(u: float) -> float:
            turn = math.atan2(ratio * math.sqrt(v * v - u * u), u)
            return u - (port.mode - 1) * math.pi / 2 - turn

        u = brentq(mismatch, 0, v)
        return max(math.sqrt(v * v - u * u), 1e-9) / (port.width_nm / 2)

    def padding_decays(self) -> tuple[float, float]:
        # S is reciprocal to 1e-3 only from about five, but TM keeps the padding of
        # ceviche-challenges wherever that gives the right powers.
        return (6, 6) if self._polarization == "te" else (LEAST_DECAYS, 4.5)

    @property
    def _polarization(self) -> Polarization:
        return self.polarization_of(self.device.ports[0])

    def _v_number(self, port: Port, nm: float) -> float:
        core, cladding = self.device.permittivities(nm)
        return math.pi * port.width_nm * math.sqrt(max(0, core - cladding)) / nm

    def _domain_pixels(self) -> int:
        sides = self._margins_px().sum(axis=1) + self.device.shape + 2 * self.device.pml_cells
        return math.prod(sides.tolist())

    def _margins_px(self) -> np.ndarray:
        """From the region to the PML, shaped (x or y, low or high)."""
        device = self.device
        padding = pixels.in_pixels(device, device.mode_padding_nm)
        margins = np.full((2, 2), pixels.in_pixels(device, device.padding_nm))
        for guide in (port.guide for port in device.ports):
            end = int(guide.outward > 0)
            margins[guide.axis, end] = pixels.in_pixels(device, device.guide_length_nm)
        for port in device.ports:
            across, (low, high) = 1 - port.guide.axis, pixels.guide_span_px(device, port)
            overhang = [padding - low, high + padding - device.shape[across]]
            margins[across] = np.maximum(margins[across], overhang)
        return margins

    def _source_and_monitor_px(self) -> tuple[int, int]:
        """Both are measured from the PML."""
        source = pixels.in_pixels(self.device, self.device.source_offset_nm)
        between = pixels.in_pixels(self.device, self.device.monitor_offset_nm or 0)
        return source, source + (between or _DEFAULT_MONITOR_PX)
