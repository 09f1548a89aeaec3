"""The two models of a waveguide device, 2D and 3D: each one's solver, cost and finer settings."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal

import psutil
import torch

from hsray.errors import InputError
from hsray.problems.band import MOST_SOLVED_WAVELENGTHS
from hsray.problems.base import Cost
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.geometry import domain_cells, make_layout
from hsray.problems.waveguide.slab import make_slab, media_at, slab_mesh
from hsray.problems.waveguide.surroundings import cells_per_wavelength
from hsray.projection.symmetry import matrices
from hsray.solvers.contract import Solver
from hsray.solvers.fdfd.layout import Layout

_MIRROR_TO_FOLD: dict[str, Literal["mirror_x", "mirror_y", "diagonal"]] = {
    "mirror_x": "mirror_x",
    "mirror_y": "mirror_y",
    "mirror_xy": "mirror_x",
    "diagonal": "diagonal",
    "fourfold": "mirror_x",
}
# A 2D twin has at least twice the cells per wavelength, and up to four times to reach this many.
_TWIN_CELLS_PER_WAVELENGTH = 36


class FlatModel:
    """Solvers are imported late: planning a sweep needs neither numba nor ceviche."""

    #: Past this many wavelengths, interpolating between solves is quicker than solving each.
    most_solved_wavelengths: float = MOST_SOLVED_WAVELENGTHS

    def __init__(self, device: Device, shape: tuple[int, ...]) -> None:
        self._device, self._shape = device, shape
        polarization = device.polarization_of(device.ports[0]).upper()
        self.name = f"2D model, {polarization}, {device.grid_nm:g} nm grid"

    @cached_property
    def layout(self) -> Layout:
        return make_layout(self._device)

    def layout_at(self, wavelength_nm: float) -> Layout:
        core, cladding = self._device.permittivities(wavelength_nm)
        return replace(self.layout, core_permittivity=core, cladding_permittivity=cladding)

    def solver(self) -> Solver:
        if self._device.solver == "ceviche":
            from hsray.solvers.fdfd.stock import StockSolver

            return StockSolver(self.layout_at)
        from hsray.solvers.fdfd.fast import FastSolver

        return FastSolver(self.layout_at, _MIRROR_TO_FOLD.get(self._device.symmetry, "none"))

    def solvable(self, x: torch.Tensor) -> torch.Tensor:
        """Hz's equation divides by the permittivity, which the sphere could take through zero."""
        if self.layout.polarization == "tm":
            return x
        return x.clamp(min=-self.layout.cladding_permittivity / 2 / self.layout.contrast)

    def refinements(self) -> Iterator[dict[str, Any]]:
        """Changes that would make a finer twin, the best first."""
        wanted = round(_TWIN_CELLS_PER_WAVELENGTH / cells_per_wavelength(self._device))
        for cuts in range(min(4, max(2, wanted)), 1, -1):
            yield {"grid_nm": self._device.grid_nm / cuts, "solver": "fast"}

    def cost(self) -> Cost:
        # Fitted to the 160 x 160 and 506 x 506 regions of the speed benchmark.
        wavelengths = len(self._device.wavelengths_nm)
        held = wavelengths if wavelengths <= self.most_solved_wavelengths else 1
        domain, side = domain_cells(self._device) / 1e5, sum(self._shape) / 320
        if self._device.solver == "ceviche":
            return Cost(3.5 * wavelengths * domain**1.4, memory_bytes=int(7e8 * domain**1.1))
        return Cost(
            step_seconds=0.004 + wavelengths * (0.007 * side**2 + 0.009 * side**3),
            setup_seconds=wavelengths * (0.8 * domain + 0.5 * side**3),
            memory_bytes=int(2e8 + 1e8 * domain + (1.2e8 + 3e6 * held) * side**2),
        )


class SlabModel:
    most_solved_wavelengths = math.inf

    def __init__(self, device: Device, shape: tuple[int, ...]) -> None:
        self._device, self._shape = device, shape
        self.name = f"3D, {device.thickness_nm:g} nm thick, {device.cell_nm:g} nm cells"

    def solver(self) -> Solver:
        from hsray.solvers.fdtd.solver import SlabSolver

        device, needed, total = (
            self._device,
            self.cost().memory_bytes,
            psutil.virtual_memory().total,
        )
        if needed > total:
            raise InputError(
                f"cell_nm: this slab needs about {needed / 1e9:.0f} GB, and the machine has "
                f"{total / 1e9:.0f} GB. Use larger cells, or a smaller region."
            )
        return SlabSolver(
            make_slab(device), partial(media_at, device), self._shape, matrices(device.symmetry)
        )

    def solvable(self, x: torch.Tensor) -> torch.Tensor:
        """The time step is the longest that the two real materials allow."""
        return x.clamp(0, 1)

    def refinements(self) -> Iterator[dict[str, Any]]:
        for share in (1 / 2, 2 / 3, 4 / 5):
            yield {"cell_nm": self._device.cell_nm * share}

    def cost(self) -> Cost:
        device, mesh = self._device, slab_mesh(self._device)
        plane, cells = mesh.x.cells * mesh.y.cells, math.prod(axis.cells for axis in mesh.axes)
        # A run lasts for the pulse and its echoes: some periods, and some crossings of the region.
        nm = max(device.wavelengths_nm)
        steps = (
            25 * nm + 4 * math.sqrt(device.permittivities(nm)[0]) * max(device.size_nm)
        ) / mesh.step_nm
        pulses = 2 * len(device.inputs) / min(4, len(matrices(device.symmetry)))
        levels = device.thickness_nm / device.cell_nm * (0.5 if mesh.z.origin == 0 else 1) + 2  # type: ignore[operator]
        held = min(len(device.wavelengths_nm), MOST_SOLVED_WAVELENGTHS) * (len(device.ports) + 3)
        return Cost(
            step_seconds=0.02 + pulses * cells * steps / 8e8,
            setup_seconds=1 + 0.1 * len(device.ports),
            memory_bytes=int(
                2e8
                + 100 * cells
                + (1000 + 24 * held) * plane * levels
                + 40 * math.prod(self._shape)
            ),
        )
