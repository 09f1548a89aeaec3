"""The model of a line grating coupler: its cross-section in x and z."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hsray.geometry.guides import Guide
from hsray.problems.problem import Cost
from hsray.problems.waveguide import pixels
from hsray.problems.waveguide.description import Port
from hsray.problems.waveguide.slab_model import SlabModel, SurveyedMode
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.solvers.contract import Solver
from hsray.solvers.fdtd.mesh import make_mesh
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.film import film_index
from hsray.support.validation import micrometre_errors

# In a wavelength in the core. TM light converges more slowly, as its field is singular at corners.
_CELLS_PER_WAVELENGTH = {"te": 14, "tm": 17}
_MOST_PIXELS = 100_000


class CrossSectionModel(SlabModel):
    """The 3D model's stack and mesh, with nothing that varies along y."""

    fewest_pml_cells = 6
    most_solved_wavelengths = MOST_SOLVED_WAVELENGTHS
    kept_corners = 30
    caveat = "in its cross-section"

    @property
    def name(self) -> str:
        polarization = self.polarization_of(self.device.ports[0]).upper()
        return f"cross-section, {polarization}, {self.device.cell_nm:g} nm cells"

    def for_search(self, keeps_cells: bool) -> None:  # type: ignore[override]
        return None

    def solver(self) -> Solver:
        from hsray.solvers.fdfd.cross_section import CrossSectionSolver

        return CrossSectionSolver(self.slab, pixels.make_region(self.device), self._band_nm)

    def cost(self) -> Cost:
        x, _, z = make_mesh(self.slab, self._band_nm).axes
        unknowns = x.cells * z.cells
        return Cost(
            step_seconds=0.01 + len(self.device.wavelengths_nm) * 4.5e-7 * unknowns * z.cells**0.5,
            memory_bytes=int(2e8 + (2500 + 400 * len(self.device.wavelengths_nm)) * unknowns),
        )

    def default_cell_nm(self) -> float:
        wanted = _CELLS_PER_WAVELENGTH[self.polarization_of(self.device.ports[0])]
        return float(f"{self.cells_per_wavelength * self.device.cell_nm / wanted:.2g}")

    def errors(self) -> Iterator[str]:
        device = self.device
        yield from self._port_errors()
        yield from self._fibre_errors()
        yield from micrometre_errors("cell_nm", device.cell_nm, min(device.wavelengths_nm) / 1000)
        count = device.size_nm[0] / device.grid_nm
        if errors := [*micrometre_errors("length_nm", device.size_nm[0], 500)]:
            yield from errors
        elif not math.isclose(count, round(count)):
            yield f"length_nm: should be a multiple of grid_nm = {device.grid_nm:g}."
        elif count > _MOST_PIXELS:
            yield f"grid_nm: the design would have over {_MOST_PIXELS:,} pixels."
        if {port.polarization for port in self.all_ports} != {self.ports[0].polarization}:
            yield "fibre.polarization: in a cross-section no light passes between TE and TM."

    def run_errors(self) -> Iterator[str]:
        return iter(())

    def cut_off_error(self, index: int) -> str:
        polarization, nm = self.ports[0].polarization, max(self.device.wavelengths_nm)
        return (
            f"process: its unetched film guides no {str(polarization).upper()} light at {nm:g} nm."
        )

    def idle_keys(self) -> dict[str, str]:
        keys = ("padding_nm", "mode_padding_nm", "accuracy", "max_periods")
        return super().idle_keys() | dict.fromkeys(keys, "the device is a cross-section")

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        stack = self.process.stack
        if stack.substrate == stack.cladding and stack.core == slice(0, len(stack.layers)):
            yield (
                "the process has no buried oxide on a substrate, which on a real wafer sends light "
                "back up. List the oxide as the first layer, and give the substrate's index."
            )

    def _drawn_slab(self) -> Slab:
        """The film goes on beyond the region, as a second guide."""
        slab = super()._drawn_slab()
        (guide,) = slab.ports
        beyond = tuple(replace(strip, side="right") for strip in guide.strips)
        return replace(slab, ports=(guide, replace(guide, strips=beyond)))

    def _made(self, strip: Guide) -> Guide:
        return strip

    def effective_indices(self, port: Port, wavelengths_nm: np.ndarray) -> list[float]:
        stack = self.process.stack.at_corner(self.corner)
        masks = frozenset(strip.mask for strip in self.device.strips_of(port))
        return [film_index(stack, masks, self.polarization_of(port), nm) for nm in wavelengths_nm]

    def _surveyed_modes(self, port: Port, nm: float) -> tuple[SurveyedMode, ...]:
        (index,) = self.effective_indices(port, np.array([nm]))
        excess = index**2 - Media.of(self.process.stack, nm).outside
        if excess <= 0:
            return ()
        decay_nm = nm / math.tau / math.sqrt(excess)
        return (SurveyedMode(1, decay_nm, decay_nm),)

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"ports": self.device.ports}
