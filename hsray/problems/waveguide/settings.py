"""A waveguide device, completed and checked."""

import math
from collections.abc import Iterator
from typing import Any

from hsray.problems.waveguide import surroundings, targets
from hsray.problems.waveguide.description import TWO_PORT_WINDOWS, Device
from hsray.problems.waveguide.feasibility import forbidden_targets, symmetry_cautions
from hsray.problems.waveguide.geometry import geometry_faults
from hsray.settings import micrometre_slip

_FEWEST_CELLS_PER_WAVELENGTH = 4


class WaveguideSettings(Device):
    __doc__ = Device.__doc__

    def derive(self) -> dict[str, Any]:
        derived = surroundings.derived_surroundings(self)
        return derived | ({"objective": "windows"} if targets.asks_for_a_split(self) else {})

    def faults(self) -> Iterator[str]:
        if len({f"{nm:g}" for nm in self.wavelengths_nm}) < len(self.wavelengths_nm):
            yield "wavelengths_nm: each should stand once, to six digits."
        if self.core_permittivity <= self.cladding_permittivity:
            yield "core_permittivity: should be greater than cladding_permittivity."
        else:
            yield from self._mode_faults()
        yield from geometry_faults(self)
        for first, second, gap_nm in surroundings.guide_gaps(self.ports):
            if gap_nm < self.mode_padding_nm - 1e-6:
                yield (
                    f"ports.{second}: the gap to port {first + 1} is {gap_nm:g} nm; it should be "
                    f"at least mode_padding_nm = {self.mode_padding_nm:g}."
                )
        if len(self.ports) != 2 and self.windows == TWO_PORT_WINDOWS:
            yield f"windows: is required for a device with {len(self.ports)} ports."
        else:
            yield from targets.window_faults(self)

    def slips(self) -> Iterator[str]:
        yield from micrometre_slip("grid_nm", self.grid_nm, 0.1 + 1e-9)
        yield from surroundings.surroundings_slips(self)
        yield from targets.window_slips(self)
        yield from forbidden_targets(self)

    def cautions(self) -> Iterator[str]:
        yield from surroundings.surroundings_cautions(self)
        yield from symmetry_cautions(self)

    @property
    def cells_per_wavelength(self) -> float:
        """In the core, at the shortest wavelength."""
        return min(self.wavelengths_nm) / math.sqrt(self.core_permittivity) / self.grid_nm

    def _mode_faults(self) -> Iterator[str]:
        shortest_nm = min(self.wavelengths_nm)
        if self.cells_per_wavelength < _FEWEST_CELLS_PER_WAVELENGTH:
            resolved_nm = shortest_nm * _FEWEST_CELLS_PER_WAVELENGTH / self.cells_per_wavelength
            yield next(
                micrometre_slip("wavelengths_nm", shortest_nm, targets.SHORTEST_WAVELENGTH_NM),
                f"wavelengths_nm: {shortest_nm:g} nm is too short for grid_nm = "
                f"{self.grid_nm:g}, which resolves {resolved_nm:g} nm and more.",
            )
        for index, port in enumerate(self.ports):
            if port.mode > (guided := surroundings.guided_modes(self, port)):
                yield (
                    f"ports.{index}.mode: a guide {port.width_nm:g} nm wide cannot carry mode "
                    f"{port.mode} at {max(self.wavelengths_nm):g} nm. Allowed: 1 to {guided}."
                )
            if port in self.ports[:index]:
                yield f"ports.{index}: is the same as port {self.ports.index(port) + 1}."
