"""The survey of a 3D device's ports: which modes its guides carry, and which ports to refuse.

Each guide is solved alone, in a cross-section that is wide enough for any mode. That is quick, so
a job is checked and its surroundings are sized before any solver is built.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from hsray.problems.waveguide.description import Port
from hsray.problems.waveguide.model import LEAST_DECAYS, Model
from hsray.process.process_settings import Process
from hsray.process.stack import Stack
from hsray.solvers.fdtd.modes import Mode, guided_modes
from hsray.solvers.fdtd.sections import lone_section
from hsray.solvers.fdtd.slab import Media, SlabPort

# However fine the solver's cells are, a survey has no more than so many across its guide, and no
# more than so many to a wavelength in the core.
_MOST_SURVEY_CELLS = 400
_MOST_SURVEY_CELLS_PER_WAVELENGTH = 25
# A device with this many cells to a wavelength in the core is not surveyed at all.
_TOO_MANY_CELLS_PER_WAVELENGTH = 500


class SurveyedMode(NamedTuple):
    """What the defaults need to know of one of a guide's modes."""

    #: +1 if its Hz (TE) or Ez (TM) is even across the guide, and -1 if it is odd.
    parity: int
    #: The length over which its field falls by e beside the guide.
    sideways_decay_nm: float
    #: The length over which its field falls by e along z.
    vertical_decay_nm: float


class SurveyedModel(Model):
    """The part of a 3D model that knows its ports' modes. `SlabModel` adds the solver."""

    @cached_property
    def process(self) -> Process:
        """The layers in which the device is solved."""
        wafer = self.device.wafer
        assert wafer is not None
        return wafer

    # The modes

    @property
    def is_resolved(self) -> bool:
        """Whether its modes can be sought: its guides are sound, and its cells of a sane size."""
        if not self._has_index_contrast or any(self._port_errors()):
            return False
        return super().is_resolved and self.cells_per_wavelength < _TOO_MANY_CELLS_PER_WAVELENGTH

    @property
    def _has_index_contrast(self) -> bool:
        """Whether each patterned layer has a higher index than its gaps."""
        stack = self.process.stack
        media = Media.of(stack, max(self.device.wavelengths_nm))
        # The first row of the media is the substrate's.
        rows = [place + 1 for place in stack.patterned]
        return all((media.solid[row] > media.gap[row]).any() for row in rows)

    def guided_mode_count(self, port: Port) -> int:
        """Count the guided modes up to the port's own. If none can be sought, all are assumed."""
        if not self.is_resolved:
            return port.mode
        return len(self._surveyed_modes(port, max(self.device.wavelengths_nm)))

    def decay_length_nm(self, port: Port) -> float:
        modes = self._surveyed_modes(port, max(self.device.wavelengths_nm))
        return modes[-1].sideways_decay_nm

    def _longest_vertical_decay(self) -> tuple[int, float]:
        """Return the place of the port whose mode decays most slowly along z, and that length."""

        def vertical_decay_nm(port: Port) -> float:
            modes = self._surveyed_modes(port, max(self.device.wavelengths_nm))
            return modes[-1].vertical_decay_nm

        return self._slowest_to_decay(vertical_decay_nm)

    def mode_parity(self, port: Port, wavelength_nm: float) -> int:
        """Return +1 for a mode that is even across its guide, and -1 for one that is odd.

        A higher mode may have its further lobes one above the other, and then be even.
        """
        if port.mode > 1 and self.is_resolved:
            modes = self._surveyed_modes(port, wavelength_nm)
            if len(modes) == port.mode:
                return modes[-1].parity
        return super().mode_parity(port, wavelength_nm)

    def effective_indices(self, port: Port, wavelengths_nm: np.ndarray) -> list[float]:
        """Solve the mode at every wavelength on one mesh, so that its index has a smooth slope."""
        longest_nm = max(wavelengths_nm)
        stack, drawn_port, cell_nm = self._lone_guide(port, longest_nm)
        strips = tuple(
            strip.widened(self.corner.width_nm(strip.mask)) for strip in drawn_port.strips
        )
        lone_port = replace(drawn_port, strips=strips)
        stack = stack.at_corner(self.corner)
        indices = []
        for wavelength_nm in wavelengths_nm:
            section = lone_section(stack, lone_port, cell_nm, longest_nm, wavelength_nm)
            modes = guided_modes(section, wavelength_nm, lone_port.polarization, lone_port.mode)
            indices.append(modes[-1].effective_index)
        return indices

    def joins_guides(self, gap_nm: float) -> bool:
        """Tell whether two guides that lie this far apart have their modes solved together."""
        if gap_nm <= 0:
            return False
        if "mode_padding_nm" in self.device.model_fields_set or self.device.process:
            return True
        _, decay_nm = self.longest_decay()
        return gap_nm < LEAST_DECAYS * decay_nm

    def _surveyed_modes(self, port: Port, wavelength_nm: float) -> tuple[SurveyedMode, ...]:
        """Return the guided modes of the port's guide as drawn, up to the port's own."""
        stack, lone_port, cell_nm = self._lone_guide(port, wavelength_nm)
        return _survey(stack, lone_port, cell_nm, wavelength_nm)

    def _slab_port(self, port: Port) -> SlabPort:
        """Return the port as the 3D solver takes it."""
        return SlabPort(self.device.strips_of(port), port.mode, self.polarization_of(port))

    def _lone_guide(self, port: Port, wavelength_nm: float) -> tuple[Stack, SlabPort, float]:
        """Return the stack, the port and the cell, in nm, with which a guide is solved alone.

        The guide is moved to the middle of the lower side, so that equal guides share one survey.
        """
        stack = self.process.stack.within(math.inf)
        in_core_nm = wavelength_nm / math.sqrt(Media.of(stack, wavelength_nm).core)
        cell_nm = max(
            self.device.cell_nm,
            max(port.width_nm, 2 * stack.top_nm) / _MOST_SURVEY_CELLS,
            in_core_nm / _MOST_SURVEY_CELLS_PER_WAVELENGTH,
        )
        if port.guide.axis == 0:
            side = "left"
        else:
            side = "bottom"
        slab_port = self._slab_port(port)
        strips = tuple(replace(strip, side=side, offset_nm=0) for strip in slab_port.strips)
        return stack, replace(slab_port, strips=strips), cell_nm

    # Refusals and warnings

    def _port_errors(self) -> Iterator[str]:
        """Say which ports have a guide that the process cannot make."""
        for index, port in enumerate(self.device.ports):
            strips = self.process.strips_of(port.guide, port.masks)
            yield from self.process.guide_errors(
                strips, f"ports.{index}.masks", f"ports.{index}.width_nm"
            )

    def cut_off_error(self, index: int) -> str:
        """Say why a port's mode is not guided, and name the slab or substrate it leaks into."""
        port = self.device.ports[index]
        stack = self.process.stack
        longest_nm = max(self.device.wavelengths_nm)

        core_places = range(len(stack.layers))[stack.core]
        slab_places = [place for place in core_places if not stack.layers[place].mask]
        lone_stack, lone_port, cell_nm = self._lone_guide(port, longest_nm)
        section = lone_section(lone_stack, lone_port, cell_nm, longest_nm)
        if slab_places and section.cut_off(longest_nm) > section.outside:
            slab_index = math.sqrt(section.cut_off(longest_nm))
            return (
                f"ports.{index}: {self.polarization_of(port).upper()} mode {port.mode} of a guide "
                f"{port.width_nm:g} nm wide leaks into the slab, process.layers.{slab_places[0]}, "
                f"whose own mode has the index {slab_index:.3f} at {longest_nm:g} nm. Widen the "
                "guide, or etch deeper."
            )

        permittivities = Media.of(lone_stack, longest_nm).solid.max(axis=1)
        is_denser_below = permittivities[0] > permittivities[-1]
        if self.device.process and is_denser_below and not self.guided_mode_count(port):
            return (
                f"ports.{index}: the mode of a guide {port.width_nm:g} nm wide leaks from "
                f"process.layers.{stack.core.start} into the substrate at {longest_nm:g} nm. Widen "
                "the guide, or put a layer of low index beneath it."
            )
        return super().cut_off_error(index)

    def input_errors(self) -> Iterator[str]:
        """Say where no default can hold the modes, and if one reaches a dense substrate.

        Such a substrate is left out of the solve, which is right only if no mode reaches it.
        """
        yield from super().input_errors()
        stack = self.process.stack
        index, decay_nm = self._longest_vertical_decay()
        needed_nm = LEAST_DECAYS * decay_nm
        lowest_film = stack.films[0]
        buffer_nm = stack.faces_nm[lowest_film[0]] - stack.faces_nm[0]
        if stack.has_a_dense_substrate and buffer_nm < needed_nm:
            yield (
                f"process.layers.0: the mode of port {index + 1} leaks through its {buffer_nm:g} "
                f"nm into the substrate. It needs {needed_nm:.0f} nm, or a wider guide."
            )

    def faults(self) -> Iterator[str]:
        """Say which settings make the powers wrong, as too thin a `cladding_nm` does."""
        yield from super().faults()
        index, decay_nm = self._longest_vertical_decay()
        needed_nm = LEAST_DECAYS * decay_nm
        if self.device.cladding_nm < needed_nm:
            yield (
                f"cladding_nm = {self.device.cladding_nm:g} cuts off the mode of port {index + 1}, "
                f"which needs {needed_nm:.0f} nm, so its powers are wrong."
            )


@lru_cache(maxsize=256)
def _survey(
    stack: Stack, port: SlabPort, cell_nm: float, wavelength_nm: float
) -> tuple[SurveyedMode, ...]:
    """Solve the guided modes of a lone guide, up to the port's own.

    In a medium of permittivity eps, a mode decays over wavelength / (2 pi sqrt(n_eff^2 - eps)).
    """
    section = lone_section(stack, port, cell_nm, wavelength_nm)

    def decay_nm(mode: Mode, permittivity: float) -> float:
        return wavelength_nm / (2 * math.pi * math.sqrt(mode.effective_index**2 - permittivity))

    surveyed = []
    for mode in guided_modes(section, wavelength_nm, port.polarization, port.mode):
        overlap_with_mirror_image = mode.profile @ mode.profile[::-1]
        if overlap_with_mirror_image > 0:
            parity = 1
        else:
            parity = -1
        surveyed.append(
            SurveyedMode(
                parity=parity,
                sideways_decay_nm=decay_nm(mode, section.cut_off(wavelength_nm)),
                vertical_decay_nm=decay_nm(mode, section.outside),
            )
        )
    return tuple(surveyed)
