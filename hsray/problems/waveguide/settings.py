"""A waveguide device, completed and checked."""

import operator
from collections.abc import Iterator
from typing import Any

from hsray.materials import range_faults
from hsray.problems.band import MOST_SOLVED_WAVELENGTHS
from hsray.problems.waveguide import surroundings, targets
from hsray.problems.waveguide.description import TWO_PORT_WINDOWS, Device
from hsray.problems.waveguide.feasibility import (
    forbidden_targets,
    polarization_slips,
    symmetry_cautions,
)
from hsray.problems.waveguide.geometry import geometry_faults
from hsray.problems.waveguide.slab import media_at
from hsray.settings import micrometre_slip

_PARTS = ("core", "cladding")


class WaveguideSettings(Device):
    __doc__ = Device.__doc__

    def derive(self) -> dict[str, Any]:
        derived = surroundings.derived_surroundings(self)
        polarization = type(self).model_fields["polarization"].default
        derived["polarization"] = polarization or (
            "te" if self.thickness_nm else self.ports[0].polarization or "tm"
        )
        middle_nm = (min(self.wavelengths_nm) + max(self.wavelengths_nm)) / 2
        for part, permittivity in zip(_PARTS, self.permittivities(middle_nm), strict=True):
            if getattr(self, f"{part}_index") is not None:
                derived[f"{part}_permittivity"] = permittivity
        is_default = type(self).model_fields["objective"].default == "mean"
        return derived | (
            {"objective": "targets"} if is_default and targets.asks_for_a_split(self) else {}
        )

    def faults(self) -> Iterator[str]:
        if len({f"{nm:g}" for nm in self.wavelengths_nm}) < len(self.wavelengths_nm):
            yield "wavelengths_nm: each should stand once, to six digits."
        for part in (*_PARTS, "top"):
            yield from range_faults(
                f"{part}_index", getattr(self, f"{part}_index"), self.wavelengths_nm
            )
        if any(operator.le(*self.permittivities(nm)) for nm in self.wavelengths_nm):
            key = "permittivity" if self.core_index is None else "index"
            yield f"core_{key}: should be greater than cladding_{key}."
        elif (media := media_at(self, self.wavelengths_nm[0])).top >= media.core:
            yield "top_index: should be below the core's index."
        else:
            yield from self._mode_faults()
        if self.thickness_nm:
            yield from micrometre_slip(
                "thickness_nm", self.thickness_nm, min(self.wavelengths_nm) / 200
            )
            yield from micrometre_slip("cell_nm", self.cell_nm, min(self.wavelengths_nm) / 1000)
            if self.solver != "fast":
                yield "solver: ceviche is 2D only. Remove it, or thickness_nm."
        elif len({self.polarization_of(port) for port in self.ports}) > 1:
            yield "ports: in 2D no light passes between TE and TM, so all need one polarization."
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
        for key in (f"{part}_permittivity" for part in _PARTS):
            if getattr(self, key) != self.derived_defaults.get(key, getattr(self, key)):
                yield f"{key}: is given beside an index. Keep one."
        yield from surroundings.surroundings_slips(self)
        yield from targets.window_slips(self)
        if not any(targets.window_faults(self)):
            yield from forbidden_targets(self)
            yield from polarization_slips(self)

    def run_faults(self) -> Iterator[str]:
        if len(self.wavelengths_nm) > MOST_SOLVED_WAVELENGTHS:
            yield (
                f"wavelengths_nm: a run takes at most {MOST_SOLVED_WAVELENGTHS}. "
                "Optimize at a few, and give the dense band to `hsray score`."
            )

    def cautions(self) -> Iterator[str]:
        yield from surroundings.surroundings_cautions(self)
        yield from symmetry_cautions(self)

    def _mode_faults(self) -> Iterator[str]:
        shortest_nm, cells = min(self.wavelengths_nm), surroundings.cells_per_wavelength(self)
        if cells < (fewest := surroundings.FEWEST_CELLS_PER_WAVELENGTH[bool(self.thickness_nm)]):
            key = "cell_nm" if self.thickness_nm else "grid_nm"
            yield next(
                micrometre_slip("wavelengths_nm", shortest_nm, targets.SHORTEST_WAVELENGTH_NM),
                f"wavelengths_nm: {shortest_nm:g} nm is too short for {key} = "
                f"{getattr(self, key):g}, which resolves {shortest_nm * fewest / cells:g} nm "
                "and more.",
            )
        for index, port in enumerate(self.ports):
            if port.mode > (guided := surroundings.guided_modes(self, port)):
                yield (
                    f"ports.{index}.mode: a guide {port.width_nm:g} nm wide cannot carry mode "
                    f"{port.mode} at {max(self.wavelengths_nm):g} nm. "
                    + (
                        f"Allowed: 1 to {guided}."
                        if guided
                        else "It guides none: make it wider or thicker."
                    )
                )
            if (first := self.resolved_ports.index(self.resolved_ports[index])) < index:
                yield f"ports.{index}: is the same as port {first + 1}."
