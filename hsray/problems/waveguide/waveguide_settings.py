"""A waveguide device, completed and checked."""

import math
import operator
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

_PARTS = ("core", "cladding")
_SLAB_KEYS = (
    *("thickness_nm", "core_index", "cladding_index", "top_index"),
    *("core_permittivity", "cladding_permittivity"),
)


def model_of(device: Device) -> Model:
    """The one place that chooses between the models."""
    if device.IS_A_LINE:
        return CrossSectionModel(device)
    if device.wafer:
        return SlabModel(device)
    return FlatModel(device)


class WaveguideSettings(Device):
    __doc__ = Device.__doc__

    def derive(self) -> dict[str, Any]:
        if any(self._process_errors()):
            return {}
        derived = model_of(self).defaults() | {"whole_band": self._is_range}
        if polarization := type(self).model_fields["polarization"].default:
            derived["polarization"] = polarization
        middle_nm = (min(self.wavelengths_nm) + max(self.wavelengths_nm)) / 2
        for part, permittivity in zip(_PARTS, self.permittivities(middle_nm), strict=True):
            if getattr(self, f"{part}_index") is not None:
                derived[f"{part}_permittivity"] = permittivity
        prefers_the_mean = type(self).model_fields["objective"].default == "mean"
        if prefers_the_mean and windows.asks_for_a_split(self):
            derived["objective"] = "targets"
        return derived

    def errors(self) -> Iterator[str]:
        if errors := list(self._process_errors()):
            yield from errors
            return
        model = model_of(self)
        if len({f"{nm:g}" for nm in self.wavelengths_nm}) < len(self.wavelengths_nm):
            yield "wavelengths_nm: each should stand once, to six digits."
        for part in (*_PARTS, "top"):
            yield from range_errors(
                f"{part}_index", getattr(self, f"{part}_index"), self.wavelengths_nm
            )
        if any(operator.le(*self.permittivities(nm)) for nm in self.wavelengths_nm):
            key = "permittivity" if self.core_index is None else "index"
            yield (
                f"process.layers.{self.process.stack.patterned[0]}: its index should be above the "
                "substrate's, or all light leaks into that. Put a layer of low index between them."
                if self.process
                else f"core_{key}: should be greater than cladding_{key}."
            )
        else:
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
        if any(self._process_errors()):
            return
        for key in _SLAB_KEYS:
            if self.process and getattr(self, key) != type(self).model_fields[key].default:
                yield f"{key}: is given beside a process, which has its own layers. Keep one."
        yield from micrometre_errors("grid_nm", self.grid_nm, 0.1 + 1e-9)
        for key in (f"{part}_permittivity" for part in _PARTS):
            if getattr(self, key) != self.derived_defaults.get(key, getattr(self, key)):
                yield f"{key}: is given beside an index. Keep one."
        yield from model_of(self).input_errors()
        yield from windows.window_input_errors(self)
        if not any(windows.window_errors(self)):
            yield from forbidden_targets(model_of(self))

    def run_defaults(self) -> dict[str, Any]:
        """A mask with a rule implies an outline."""
        rules = self.process.rules.values() if self.process else ()
        defaults = super().run_defaults()
        if rules:
            defaults |= {"min_feature_nm": min(rule.smaller_nm for rule in rules), "outline": True}
        return defaults

    def run_errors(self) -> Iterator[str]:
        yield from model_of(self).run_errors()
        if len(self.wavelengths_nm) > MOST_SOLVED_WAVELENGTHS:
            yield (
                f"wavelengths_nm: a run takes at most {MOST_SOLVED_WAVELENGTHS}. "
                "Optimize at a few, and give the dense band to `hsray score`."
            )

    def warnings(self) -> Iterator[str]:
        yield from model_of(self).warnings()
        yield from symmetry_warnings(self)
        yield from windows.window_warnings(self)

    def idle_keys(self) -> dict[str, str]:
        idle = model_of(self).idle_keys()
        if len({port.side for port in self.ports}) == len(SIDES):
            idle["padding_nm"] = "every side has a port"
        if len(self.wavelengths_nm) == 1:
            idle["whole_band"] = "there is only one wavelength"
        return idle

    def _process_errors(self) -> Iterator[str]:
        if self.process:
            yield from (f"process.{line}" for line in self.process.errors(self.wavelengths_nm))
        masks = list(self.process.stack.masks) if self.process else [CORE]
        for index, box in enumerate(self.fixed):
            if box.mask and box.mask not in masks:
                yield f"fixed.{index}.mask: there is no such mask. {suggest(box.mask, masks)}"

    def _mode_errors(self, model: Model) -> Iterator[str]:
        shortest_nm, cells = min(self.wavelengths_nm), model.cells_per_wavelength
        if cells < (fewest := model.fewest_cells_per_wavelength):
            key = model.cell_key
            size_nm = getattr(self, key)
            yield next(
                micrometre_errors("wavelengths_nm", shortest_nm, windows.SHORTEST_WAVELENGTH_NM),
                f"wavelengths_nm: {shortest_nm:g} nm is too short for {key} = {size_nm:g}, which "
                f"resolves {shortest_nm * fewest / cells:g} nm and more. Lower {key} to "
                f"{math.floor(size_nm * cells / fewest / 2) or 1}.",
            )
        for index, port in enumerate(self.ports):
            if port.mode > model.guided_mode_count(port):
                yield model.cut_off_error(index)
            if (first := model.ports.index(model.ports[index])) < index:
                yield f"ports.{index}: is the same as port {first + 1}."
