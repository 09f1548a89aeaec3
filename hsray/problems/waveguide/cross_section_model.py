"""The model of a line grating coupler: its cross-section in x and z."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hsray.geometry.guides import Guide
from hsray.problems.roles.solvable import Cost
from hsray.problems.waveguide import pixels
from hsray.problems.waveguide.description import Port
from hsray.problems.waveguide.port_survey import SurveyedMode
from hsray.problems.waveguide.slab_model import SlabModel
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.solvers.contract import Polarization, Solver
from hsray.solvers.fdtd.mesh import make_mesh
from hsray.solvers.fdtd.slab import Media, Slab
from hsray.solvers.film import film_index
from hsray.support.validation import micrometre_errors

# The default cells to a wavelength in the core. TM light converges more slowly, as its field is
# singular at corners.
_CELLS_PER_WAVELENGTH = {"te": 14, "tm": 17}
_MOST_PIXELS = 100_000


class CrossSectionModel(SlabModel):
    """The 3D model's stack and mesh, with nothing that varies along y.

    Its one guide is the unetched film, and it is solved in the frequency domain.
    """

    most_solved_wavelengths = MOST_SOLVED_WAVELENGTHS
    kept_corners = 30
    caveat = "in its cross-section"

    @property
    def name(self) -> str:
        return f"cross-section, {self._polarization.upper()}, {self.device.cell_nm:g} nm cells"

    @property
    def _polarization(self) -> Polarization:
        return self.polarization_of(self.device.ports[0])

    # The geometry and its solver

    def _drawn_slab(self) -> Slab:
        """Return the device as drawn. The film goes on beyond the region, as a second guide."""
        slab = super()._drawn_slab()
        (port,) = slab.ports
        strips_beyond = tuple(replace(strip, side="right") for strip in port.strips)
        return replace(slab, ports=(port, replace(port, strips=strips_beyond)))

    def _strip_at_corner(self, strip: Guide) -> Guide:
        """Return the strip as it is: a film has no edges for a corner to move."""
        return strip

    def solver(self) -> Solver:
        """Build the frequency-domain solver of the cross-section."""
        from hsray.solvers.fdfd.cross_section import CrossSectionSolver

        return CrossSectionSolver(self.slab, pixels.make_region(self.device), self._band_nm)

    def for_search(self, keeps_cells: bool) -> None:
        return None

    def cost(self) -> Cost:
        """Estimate the cost from the cells of the mesh in x and z."""
        mesh = make_mesh(self.slab, self._band_nm)
        unknowns = mesh.x.cells * mesh.z.cells
        wavelengths = len(self.device.wavelengths_nm)
        return Cost(
            step_seconds=0.01 + wavelengths * 4.5e-7 * unknowns * mesh.z.cells**0.5,
            memory_bytes=int(2e8 + (2500 + 400 * wavelengths) * unknowns),
        )

    # The film's mode

    def effective_indices(self, port: Port, wavelengths_nm: np.ndarray) -> list[float]:
        """Return the index of the film's fundamental mode at each wavelength."""
        stack = self.process.stack.at_corner(self.corner)
        masks = frozenset(strip.mask for strip in self.device.strips_of(port))
        return [film_index(stack, masks, self.polarization_of(port), nm) for nm in wavelengths_nm]

    def _surveyed_modes(self, port: Port, wavelength_nm: float) -> tuple[SurveyedMode, ...]:
        """Return the film's fundamental mode if it is guided. Both decay lengths are along z."""
        (effective_index,) = self.effective_indices(port, np.array([wavelength_nm]))
        above_cut_off = effective_index**2 - Media.of(self.process.stack, wavelength_nm).outside
        if above_cut_off <= 0:
            return ()
        decay_nm = wavelength_nm / math.tau / math.sqrt(above_cut_off)
        return (SurveyedMode(parity=1, sideways_decay_nm=decay_nm, vertical_decay_nm=decay_nm),)

    # Defaults, refusals and warnings

    def default_cell_nm(self) -> float:
        """Return the cell, to two digits, that resolves the wavelength in the core."""
        in_core_nm = self.cells_per_wavelength * self.device.cell_nm
        cell_nm = in_core_nm / _CELLS_PER_WAVELENGTH[self._polarization]
        return float(f"{cell_nm:.2g}")

    def defaults(self) -> dict[str, Any]:
        return super().defaults() | {"ports": self.device.ports}

    def errors(self) -> Iterator[str]:
        """Say what is wrong with the film, the fibre, the cells and the design's length."""
        device = self.device
        yield from self._port_errors()
        yield from self._fibre_errors()
        yield from micrometre_errors("cell_nm", device.cell_nm, min(device.wavelengths_nm) / 1000)

        length_nm = device.size_nm[0]
        length_px = length_nm / device.grid_nm
        unit_errors = list(micrometre_errors("length_nm", length_nm, least_nm=500))
        if unit_errors:
            yield from unit_errors
        elif not math.isclose(length_px, round(length_px)):
            yield f"length_nm: should be a multiple of grid_nm = {device.grid_nm:g}."
        elif length_px > _MOST_PIXELS:
            yield f"grid_nm: the design would have over {_MOST_PIXELS:,} pixels."

        if any(port.polarization != self._polarization for port in self.all_ports):
            yield "fibre.polarization: in a cross-section no light passes between TE and TM."

    def run_errors(self) -> Iterator[str]:
        return iter(())

    def cut_off_error(self, index: int) -> str:
        """Say that the film guides no light of the device's polarization."""
        polarization = self._polarization.upper()
        longest_nm = max(self.device.wavelengths_nm)
        return f"process: its unetched film guides no {polarization} light at {longest_nm:g} nm."

    def warnings(self) -> Iterator[str]:
        """Give the 3D model's warnings, and warn of a process that has no buried oxide."""
        yield from super().warnings()
        stack = self.process.stack
        is_all_core = stack.core == slice(0, len(stack.layers))
        if is_all_core and stack.substrate == stack.cladding:
            yield (
                "the process has no buried oxide on a substrate, which on a real wafer sends light "
                "back up. List the oxide as the first layer, and give the substrate's index."
            )

    def idle_keys(self) -> dict[str, str]:
        keys = ("padding_nm", "mode_padding_nm", "accuracy", "max_periods")
        return super().idle_keys() | dict.fromkeys(keys, "the device is a cross-section")
