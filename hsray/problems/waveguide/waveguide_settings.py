"""The settings of a waveguide device, with the defaults that they imply and their checks.

`description` declares the keys. `ProblemSettings` says when each kind of check is asked for.
"""

import math
from collections.abc import Iterator
from typing import Any

from hsray.geometry.guides import CORE, SIDES
from hsray.problems.waveguide import windows
from hsray.problems.waveguide.cross_section_model import CrossSectionModel
from hsray.problems.waveguide.description import TWO_PORT_WINDOWS, Device
from hsray.problems.waveguide.feasibility import forbidden_targets, symmetry_warnings
from hsray.problems.waveguide.flat_model import FlatModel
from hsray.problems.waveguide.model import Model
from hsray.problems.waveguide.slab_model import SlabModel
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.process.materials import range_errors
from hsray.support.validation import micrometre_errors, suggest

# These describe a single slab. A process takes their place.
_SLAB_KEYS = (
    "thickness_nm",
    "core_index",
    "cladding_index",
    "top_index",
    "core_permittivity",
    "cladding_permittivity",
)


def model_of(device: Device) -> Model:
    """Return the model that solves a device as drawn. Nothing else chooses between the models."""
    if device.IS_A_LINE:
        return CrossSectionModel(device)
    if device.wafer:
        return SlabModel(device)
    return FlatModel(device)


class WaveguideSettings(Device):
    __doc__ = Device.__doc__

    def derive(self) -> dict[str, Any]:
        """Return the defaults that follow from the other keys, or none if the process is faulty."""
        if any(self._process_errors()):
            return {}
        declared = type(self).model_fields
        derived = model_of(self).defaults()
        derived["whole_band"] = self._is_range
        # A preset's polarization goes before the model's.
        if declared["polarization"].default:
            derived["polarization"] = declared["polarization"].default

        middle_nm = (min(self.wavelengths_nm) + max(self.wavelengths_nm)) / 2
        core, cladding = self.permittivities(middle_nm)
        if self.core_index is not None:
            derived["core_permittivity"] = core
        if self.cladding_index is not None:
            derived["cladding_permittivity"] = cladding

        prefers_the_mean = declared["objective"].default == "mean"
        if prefers_the_mean and windows.asks_for_a_split(self):
            derived["objective"] = "targets"
        return derived

    def errors(self) -> Iterator[str]:
        """Say why the device cannot be solved."""
        process_errors = list(self._process_errors())
        if process_errors:
            yield from process_errors
            return
        model = model_of(self)
        if len({f"{nm:g}" for nm in self.wavelengths_nm}) < len(self.wavelengths_nm):
            yield "wavelengths_nm: each should stand once, to six digits."
        for key in ("core_index", "cladding_index", "top_index"):
            yield from range_errors(key, getattr(self, key), self.wavelengths_nm)

        permittivities = map(self.permittivities, self.wavelengths_nm)
        if any(core <= cladding for core, cladding in permittivities):
            yield self._contrast_error()
        else:
            yield from self._resolution_errors(model)
            yield from self._mode_errors(model)

        thinnest_nm = min(self.wavelengths_nm) / 200
        yield from micrometre_errors("thickness_nm", self.thickness_nm, thinnest_nm)
        yield from model.errors()
        yield from model.gap_errors()
        if self.port_count != 2 and self.windows == TWO_PORT_WINDOWS:
            yield f"windows: is required for a device with {self.port_count} ports."
        else:
            yield from windows.window_errors(self)

    def input_errors(self) -> Iterator[str]:
        """Say which keys contradict each other, and which targets no device could meet."""
        if any(self._process_errors()):
            return
        if self.process:
            for key in _SLAB_KEYS:
                if getattr(self, key) != type(self).model_fields[key].default:
                    yield f"{key}: is given beside a process, which has its own layers. Keep one."
        yield from micrometre_errors("grid_nm", self.grid_nm, least_nm=0.1 + 1e-9)
        derived = self.derived_defaults
        for key in ("core_permittivity", "cladding_permittivity"):
            if key in derived and getattr(self, key) != derived[key]:
                yield f"{key}: is given beside an index. Keep one."
        yield from model_of(self).input_errors()
        yield from windows.window_input_errors(self)
        if not any(windows.window_errors(self)):
            yield from forbidden_targets(model_of(self))

    def run_defaults(self) -> dict[str, Any]:
        """Return the run settings that suit the device. A mask with a rule implies an outline."""
        defaults = super().run_defaults()
        if self.process and self.process.rules:
            rules = self.process.rules.values()
            defaults["min_feature_nm"] = min(rule.smaller_nm for rule in rules)
            defaults["outline"] = True
        return defaults

    def run_errors(self) -> Iterator[str]:
        """Say why the device can be scored, but not optimized."""
        yield from model_of(self).run_errors()
        if len(self.wavelengths_nm) > MOST_SOLVED_WAVELENGTHS:
            yield (
                f"wavelengths_nm: a run takes at most {MOST_SOLVED_WAVELENGTHS}. "
                "Optimize at a few, and give the dense band to `hsray score`."
            )

    def warnings(self) -> Iterator[str]:
        """Give the reasons for doubt that lie in the model, the symmetry and the windows."""
        yield from model_of(self).warnings()
        yield from symmetry_warnings(self)
        yield from windows.window_warnings(self)

    def idle_keys(self) -> dict[str, str]:
        """Return the keys that do nothing for this device, each with the reason."""
        idle = model_of(self).idle_keys()
        if len({port.side for port in self.ports}) == len(SIDES):
            idle["padding_nm"] = "every side has a port"
        if len(self.wavelengths_nm) == 1:
            idle["whole_band"] = "there is only one wavelength"
        return idle

    def _process_errors(self) -> Iterator[str]:
        """Say what is wrong with the process, and which fixed rectangle names no mask of it."""
        masks = [CORE]
        if self.process:
            for error in self.process.errors(self.wavelengths_nm):
                yield f"process.{error}"
            masks = list(self.process.stack.masks)
        for index, box in enumerate(self.fixed):
            if box.mask and box.mask not in masks:
                yield f"fixed.{index}.mask: there is no such mask. {suggest(box.mask, masks)}"

    def _contrast_error(self) -> str:
        """Word the error for a core whose index is not above that of its surroundings."""
        if self.process:
            return (
                f"process.layers.{self.process.stack.patterned[0]}: its index should be above the "
                "substrate's, or all light leaks into that. Put a layer of low index between them."
            )
        if self.core_index is None:
            return "core_permittivity: should be greater than cladding_permittivity."
        return "core_index: should be greater than cladding_index."

    def _resolution_errors(self, model: Model) -> Iterator[str]:
        """Say if the solver's cells are too large for the shortest wavelength."""
        cells = model.cells_per_wavelength
        fewest_cells = model.fewest_cells_per_wavelength
        if cells < fewest_cells:
            shortest_nm = min(self.wavelengths_nm)
            key = model.cell_key
            cell_nm = getattr(self, key)
            resolved_nm = shortest_nm * fewest_cells / cells
            advised_nm = math.floor(cell_nm * cells / fewest_cells / 2) or 1
            unit_errors = list(
                micrometre_errors("wavelengths_nm", shortest_nm, windows.SHORTEST_WAVELENGTH_NM)
            )
            if unit_errors:
                yield from unit_errors
            else:
                yield (
                    f"wavelengths_nm: {shortest_nm:g} nm is too short for {key} = {cell_nm:g}, "
                    f"which resolves {resolved_nm:g} nm and more. Lower {key} to {advised_nm}."
                )

    def _mode_errors(self, model: Model) -> Iterator[str]:
        """Say which ports name a mode that is not guided, or repeat an earlier port."""
        for index, port in enumerate(self.ports):
            if port.mode > model.guided_mode_count(port):
                yield model.cut_off_error(index)
            first = model.ports.index(model.ports[index])
            if first < index:
                yield f"ports.{index}: is the same as port {first + 1}."
