"""The 3D model of a waveguide device: a patterned stack."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import psutil
import torch

from hsray.errors import InputError
from hsray.formats.array_shapes import MOST_PIXELS
from hsray.geometry.guides import SIDES, Guide
from hsray.problems.problem import Cost
from hsray.problems.waveguide import pixels
from hsray.problems.waveguide.description import Device, Port
from hsray.problems.waveguide.model import LEAST_DECAYS, Model
from hsray.problems.waveguide.windows import sorts_wavelengths, window_errors
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.process.corners import AS_DRAWN, Corner
from hsray.process.process_settings import Process
from hsray.process.stack import Stack
from hsray.solvers.beam import Beam
from hsray.solvers.contract import Solver
from hsray.solvers.fdtd.index_matching import phase_matched
from hsray.solvers.fdtd.mesh import beam_bounds_nm, make_mesh
from hsray.solvers.fdtd.modes import Mode, Section, guided_modes
from hsray.solvers.fdtd.sections import lone_section
from hsray.solvers.fdtd.slab import FULL, SEARCH, Accuracy, Media, Slab, SlabPort
from hsray.support.validation import micrometre_errors

_MOST_SURVEY_CELLS, _MOST_SURVEY_CELLS_PER_WAVELENGTH = 400, 25
# The phase's error falls with the square of this. It is about 1.3 % at the first, and 0.5 % at the
# second.
_AMPLE_CELLS_PER_WAVELENGTH, _CHOSEN_CELLS_PER_WAVELENGTH = 8.5, 13
# A device that sorts wavelengths rings this much longer than others of its size.
_FILTER_ECHOES = 1.6
_PADDING_DECAYS = 4
# From the region to the absorber: this many decay lengths of the modes, within these lengths.
_MARGIN_DECAYS, _MARGINS_NM = 2, (240, 400)
# A search step's cells are larger by this factor, as long as a wavelength in the core has so many.
_SEARCH_COARSENING, _SEARCH_CELLS_PER_WAVELENGTH, _SEARCH_PML_CELLS = 1.5, 6.5, 4
_DEFAULT_CELLS_NM = (40.0, 25.0, 20.0, 16.0, 12.5, 10.0, 8.0, 6.25, 5.0, 4.0)


class SurveyedMode(NamedTuple):
    """What the defaults need to know of one of a guide's modes."""

    #: +1 if its Hz (TE) or Ez (TM) is even across the guide, and -1 if it is odd.
    parity: int
    #: The lengths over which its field falls by e, beside the guide and along z.
    sideways_nm: float
    upwards_nm: float


class SlabModel(Model):
    """The device in 3D, solved in the time domain on cells that are apart from its pixels."""

    cell_key, fewest_cells_per_wavelength, default_polarization = "cell_nm", 6, "te"
    own_defaults = {"guide_length_nm": 400.0, "pml_cells": 6}
    fewest_pml_cells = 6
    phase_agreement_deg, kept_corners = 20.0, 10

    def __init__(
        self, device: Device, corner: Corner = AS_DRAWN, accuracy: Accuracy = FULL
    ) -> None:
        super().__init__(device, corner)
        self._accuracy = accuracy

    def at_corner(self, corner: Corner) -> "SlabModel":
        return type(self)(self.device, corner, self._accuracy)

    def for_search(self, keeps_cells: bool) -> "SlabModel":
        changes: dict[str, float] = {"pml_cells": min(self.device.pml_cells, _SEARCH_PML_CELLS)}
        factor = min(_SEARCH_COARSENING, self.cells_per_wavelength / _SEARCH_CELLS_PER_WAVELENGTH)
        if factor > 1 and not keeps_cells:
            changes["cell_nm"] = round(self.device.cell_nm * factor, 1)
        return SlabModel(self.device.model_copy(update=changes), self.corner, SEARCH)

    @cached_property
    def process(self) -> Process:
        """The layers in which the device is solved."""
        wafer = self.device.wafer
        assert wafer is not None
        return wafer

    @cached_property
    def slab(self) -> Slab:
        drawn = self._drawn_slab()
        if drawn.beam:
            drawn = replace(drawn, stack=phase_matched(drawn, self._band_nm))
        if self.corner == AS_DRAWN:
            return drawn
        ports = tuple(replace(p, strips=tuple(map(self._made, p.strips))) for p in drawn.ports)
        return replace(drawn, stack=drawn.stack.at_corner(self.corner), ports=ports, drawn=drawn)

    def _drawn_slab(self) -> Slab:
        """A fibre's light meets all of the stack."""
        device, stack = self.device, self.process.stack
        return Slab(
            size_nm=device.size_nm,
            stack=stack if device.fibre else stack.within(device.cladding_nm),
            cell_nm=device.cell_nm,
            ports=tuple(map(self._slab_port, device.ports)),
            guide_length_nm=device.guide_length_nm,
            padding_nm=device.padding_nm,
            mode_padding_nm=device.mode_padding_nm,
            cladding_nm=device.cladding_nm,
            pml_cells=device.pml_cells,
            max_periods=device.max_periods,
            accuracy=self._accuracy,
            beam=self._beam,
            is_a_cross_section=device.IS_A_LINE,
        )

    @property
    def _beam(self) -> Beam | None:
        device = self.device
        if device.fibre is None:
            return None
        return device.fibre.beam(device.size_nm, self.process.stack, device.polarization or "te")

    @property
    def _band_nm(self) -> tuple[float, float]:
        return min(self.device.wavelengths_nm), max(self.device.wavelengths_nm)

    @property
    def name(self) -> str:
        stack = self.process.stack
        films_nm = (sum(stack.layers[place].thickness_nm for place in film) for film in stack.films)
        thickness = " and ".join(f"{nm:g}" for nm in films_nm)
        return f"3D, {thickness} nm thick, {self.device.cell_nm:g} nm cells"

    @property
    def variables(self) -> list[str]:  # type: ignore[override]
        return self.process.variables

    @property
    def matrices(self) -> list[np.ndarray]:
        along_x, along_y, _ = Media.of(self.process.stack, self.device.wavelengths_nm[0]).solid.T
        kept = [g for g in super().matrices if g[0, 0] or np.array_equal(along_x, along_y)]
        return [g for g in kept if not self._beam or self._beam.parity_under(g)]

    def solver(self) -> Solver:
        from hsray.solvers.fdtd.solver import SlabSolver

        needed, total = self.cost().memory_bytes, psutil.virtual_memory().total
        if needed > total:
            raise InputError(
                f"cell_nm: this slab needs about {needed / 1e9:.0f} GB, and the machine has "
                f"{total / 1e9:.0f} GB. Use larger cells, or a smaller region."
            )
        region = replace(pixels.make_region(self.device), guides=self.slab.strips)
        return SlabSolver(self.slab, region, self.matrices)

    def solvable(self, x: torch.Tensor) -> torch.Tensor:
        """The time step is the longest that the real materials allow, and no ridge floats."""
        masks = self.process.stack.masks
        if len(masks) == 1:
            return x.clamp(0, 1)
        planes = dict(zip(masks, x.clamp(0, 1), strict=True))
        for upper, lower, _, kind in self.process.relations:
            if kind == "support":
                planes[upper] = torch.where(
                    planes[upper] > planes[lower], planes[lower], planes[upper]
                )
        return torch.stack(list(planes.values()))

    def refinements(self) -> Iterator[dict[str, Any]]:
        for share in (1 / 2, 2 / 3, 4 / 5):
            cell_nm = self.device.cell_nm * share
            # Two pixels to a cell, so that an outline's edges keep their places and directions.
            cuts = math.ceil(2 * self.device.grid_nm / cell_nm - 1e-9)
            yield {"cell_nm": cell_nm, "grid_nm": self.device.grid_nm / cuts}

    def cost(self) -> Cost:
        device, slab = self.device, self.slab
        mesh = make_mesh(slab, self._band_nm).folded((0, 0, slab.is_mirrored))
        plane, cells = mesh.x.cells * mesh.y.cells, math.prod(axis.cells for axis in mesh.axes)
        # A run lasts for the pulse and its echoes: some periods, and some crossings of the region.
        nm = max(device.wavelengths_nm)
        steps = (
            25 * nm + 4 * math.sqrt(device.permittivities(nm)[0]) * max(device.size_nm)
        ) / mesh.step_nm
        if sorts_wavelengths(device):
            steps *= _FILTER_ECHOES
        pulses = 2 * len(device.inputs) / min(4, len(self.matrices))
        levels = 2 + sum(abs(mesh.z.middles_nm) < slab.stack.top_nm)
        held = min(len(device.wavelengths_nm), MOST_SOLVED_WAVELENGTHS) * (device.port_count + 3)
        return Cost(
            step_seconds=0.02 + pulses * cells * steps / 8e8,
            setup_seconds=1 + 0.1 * len(device.ports),
            memory_bytes=int(
                2e8
                + 100 * cells
                + (1000 + 24 * held) * plane * levels
                + 40 * math.prod(device.shape)
            ),
        )

    def default_cell_nm(self) -> float:
        """40 nm wherever that resolves the wavelength in the core, and else a finer, round size."""
        in_core_nm = self.cells_per_wavelength * self.device.cell_nm
        usual_nm, *finer_nm = _DEFAULT_CELLS_NM
        if in_core_nm / usual_nm >= _AMPLE_CELLS_PER_WAVELENGTH:
            return usual_nm
        fitting = (nm for nm in finer_nm if in_core_nm / nm >= _CHOSEN_CELLS_PER_WAVELENGTH)
        return next(fitting, finer_nm[-1])

    def defaults(self) -> dict[str, Any]:
        derived = {"cell_nm": self.default_cell_nm(), "polarization": "te"}
        sized = self
        if "cell_nm" not in self.device.model_fields_set:
            sized = type(self)(self.device.model_copy(update={"cell_nm": derived["cell_nm"]}))
        usual_nm = type(self.device).model_fields["mode_padding_nm"].default
        ample_nm = min(
            max(usual_nm, _PADDING_DECAYS * sized._longest_rise()[1]), sized.padding_nm()
        )
        margin_nm = self.snapped(np.clip(_MARGIN_DECAYS * sized.longest_decay()[1], *_MARGINS_NM))
        derived |= dict.fromkeys(["guide_length_nm", "padding_nm"], margin_nm)
        return Model.defaults(sized) | derived | {"cladding_nm": self.snapped(ample_nm)}

    def errors(self) -> Iterator[str]:
        device, shortest_nm = self.device, min(self.device.wavelengths_nm)
        # A process checks its own indices.
        if device.top_index and not device.process and not self._stands_out:
            yield "top_index: should be below the core's index."
        yield from self._port_errors()
        yield from self._fibre_errors()
        if device.fibre and device.fibre.x_range_nm:
            yield "fibre.x_range_nm: only a run of a grating_coupler can move its fibre."
        yield from micrometre_errors("cell_nm", device.cell_nm, shortest_nm / 1000)
        if device.solver != "fast":
            yield "solver: ceviche is 2D only. Remove it, or make the device 2D."
        if off_grid := list(pixels.length_errors(device, {}, with_guides=False)):
            yield from off_grid
        elif math.prod(device.shape) > MOST_PIXELS:
            yield f"grid_nm: the design would have over {MOST_PIXELS:,} pixels."
        else:
            yield from pixels.region_errors(device)

    def run_errors(self) -> Iterator[str]:
        """The solver takes any guide, but a run must draw its joints on the pixels."""
        return pixels.length_errors(self.device, {})

    def joins_guides(self, gap_nm: float) -> bool:
        if gap_nm <= 0:
            return False
        is_given = "mode_padding_nm" in self.device.model_fields_set
        return (
            is_given or bool(self.device.process) or gap_nm < LEAST_DECAYS * self.longest_decay()[1]
        )

    def cut_off_error(self, index: int) -> str:
        port, stack = self.device.ports[index], self.process.stack
        slabs = [n for n in range(len(stack.layers))[stack.core] if not stack.layers[n].mask]
        section = self._section(port, nm := max(self.device.wavelengths_nm))
        if slabs and section.cut_off(nm) > section.outside:
            return (
                f"ports.{index}: {self.polarization_of(port).upper()} mode {port.mode} of a guide "
                f"{port.width_nm:g} nm wide leaks into the slab, process.layers.{slabs[0]}, whose "
                f"own mode has the index {math.sqrt(section.cut_off(nm)):.3f} at {nm:g} nm. Widen "
                "the guide, or etch deeper."
            )
        below, *_, above = Media.of(stack.within(math.inf), nm).solid.max(axis=1)
        if self.device.process and below > above and not self.guided_mode_count(port):
            return (
                f"ports.{index}: the mode of a guide {port.width_nm:g} nm wide leaks from "
                f"process.layers.{stack.core.start} into the substrate at {nm:g} nm. Widen the "
                "guide, or put a layer of low index beneath it."
            )
        return super().cut_off_error(index)

    def input_errors(self) -> Iterator[str]:
        yield from super().input_errors()
        yield from self._leak_errors()
        yield from self._cut_beam_errors()
        if self.device.fibre or not self.slab.is_mirrored or any(window_errors(self.device)):
            return
        for index, window in enumerate(self.device.windows):
            ends = (self.ports[number - 1] for number in (window.port, window.input))
            if window.min and len({port.polarization for port in ends}) > 1:
                yield (
                    f"{window.key(index)}: a buried slab is its own mirror image in z, so it "
                    "cannot turn TE into TM. A partial etch or another cladding breaks that "
                    "symmetry, as top_index does."
                )

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        device, (index, decay_nm) = self.device, self._longest_rise()
        if device.cladding_nm < LEAST_DECAYS * decay_nm:
            yield (
                f"cladding_nm = {device.cladding_nm:g} cuts off the mode of port {index + 1}, "
                f"which needs {LEAST_DECAYS * decay_nm:.0f} nm, so its powers are wrong."
            )

    def warnings(self) -> Iterator[str]:
        yield from super().warnings()
        if self.cells_per_wavelength < _AMPLE_CELLS_PER_WAVELENGTH:
            yield (
                f"cell_nm = {self.device.cell_nm:g} gives the wavelength in the core only "
                f"{self.cells_per_wavelength:.1f} cells, so phases and delays are some percent "
                f"off. {self.default_cell_nm():g} would do."
            )

    def idle_keys(self) -> dict[str, str]:
        keys = ("source_offset_nm", "monitor_offset_nm")
        return dict.fromkeys(keys, "only the 2D solver has such lines")

    @property
    def is_resolved(self) -> bool:
        is_sound = self._stands_out and not any(self._port_errors())
        return super().is_resolved and self.cells_per_wavelength < 500 and is_sound

    def guided_mode_count(self, port: Port) -> int:
        if not self.is_resolved:
            return port.mode
        return len(self._surveyed_modes(port, max(self.device.wavelengths_nm)))

    def decay_length_nm(self, port: Port) -> float:
        mode = self._surveyed_modes(port, max(self.device.wavelengths_nm))[-1]
        return mode.sideways_nm

    def padding_decays(self) -> tuple[float, float]:
        return _PADDING_DECAYS, _PADDING_DECAYS

    def mode_parity(self, port: Port, wavelength_nm: float) -> int:
        """A higher mode may have its further lobes one above the other, and then be even."""
        if port.mode > 1 and self.is_resolved:
            modes = self._surveyed_modes(port, wavelength_nm)
            if len(modes) == port.mode:
                return modes[-1].parity
        return super().mode_parity(port, wavelength_nm)

    @property
    def _stands_out(self) -> bool:
        """Whether each patterned layer has a higher index than its gaps."""
        media = Media.of(self.process.stack, max(self.device.wavelengths_nm))
        return all(
            (media.solid[n + 1] > media.gap[n + 1]).any() for n in self.process.stack.patterned
        )

    def _port_errors(self) -> Iterator[str]:
        for index, port in enumerate(self.device.ports):
            strips = self.process.strips_of(port.guide, port.masks)
            keys = f"ports.{index}.masks", f"ports.{index}.width_nm"
            yield from self.process.guide_errors(strips, *keys)

    def _fibre_errors(self) -> Iterator[str]:
        device, nm = self.device, max(self.device.wavelengths_nm)
        if device.fibre:
            yield from device.fibre.errors(device.size_nm, self.process.stack, nm)

    def _cut_beam_errors(self) -> Iterator[str]:
        """The domain grows to hold a fibre's beam, but not past a length that the user gave."""
        device = self.device
        if not device.fibre or any(self._fibre_errors()):
            return
        slab = self._drawn_slab()
        bounds_nm = beam_bounds_nm(slab, max(device.wavelengths_nm))
        for side, (axis, outward) in SIDES.items():
            key = "guide_length_nm" if side in {s.side for s in slab.strips} else "padding_nm"
            needed_nm = outward * bounds_nm[axis, int(outward > 0)] - device.size_nm[axis] / 2
            is_given = key in device.model_fields_set and key not in self.idle_keys()
            if is_given and getattr(device, key) < needed_nm:
                yield (
                    f"{key}: with {getattr(device, key):g} nm, the absorber on the {side} side "
                    f"cuts off the fibre's beam. Give {math.ceil(needed_nm)} or more, or leave it "
                    "out."
                )
                return

    def _leak_errors(self) -> Iterator[str]:
        """A dense substrate is left out of the solve, which is right if no mode reaches it."""
        stack, (index, decay_nm) = self.process.stack, self._longest_rise()
        buffer_nm = stack.faces_nm[stack.films[0][0]] - stack.faces_nm[0]
        if stack.has_a_dense_substrate and buffer_nm < LEAST_DECAYS * decay_nm:
            yield (
                f"process.layers.0: the mode of port {index + 1} leaks through its {buffer_nm:g} "
                f"nm into the substrate. It needs {LEAST_DECAYS * decay_nm:.0f} nm, or a wider "
                "guide."
            )

    def _longest_rise(self) -> tuple[int, float]:
        """The port whose mode decays most slowly along z, and its decay length in nm."""
        decays = {
            index: self._surveyed_modes(port, max(self.device.wavelengths_nm))[-1].upwards_nm
            for index, port in enumerate(self.device.ports)
            if self.is_resolved and port.mode <= self.guided_mode_count(port)
        }
        return max(decays.items(), key=lambda item: item[1], default=(0, 0.0))

    def _slab_port(self, port: Port) -> SlabPort:
        return SlabPort(self.device.strips_of(port), port.mode, self.polarization_of(port))

    def _made(self, strip: Guide) -> Guide:
        shift_nm = self.corner.overlay_nm(self.process.stack.masks.index(strip.mask))[
            1 - strip.axis
        ]
        made = strip.widened(self.corner.width_nm(strip.mask))
        return replace(made, offset_nm=made.offset_nm + shift_nm)

    def effective_indices(self, port: Port, wavelengths_nm: np.ndarray) -> list[float]:
        """On one mesh, so that their slope is smooth."""
        stack, own, cell_nm, longest_nm = self._lone_guide(port, max(wavelengths_nm))
        strips = tuple(strip.widened(self.corner.width_nm(strip.mask)) for strip in own.strips)
        stack, own = stack.at_corner(self.corner), replace(own, strips=strips)
        sections = (
            (lone_section(stack, own, cell_nm, longest_nm, nm), nm) for nm in wavelengths_nm
        )
        return [
            guided_modes(*each, own.polarization, own.mode)[-1].effective_index for each in sections
        ]

    def _surveyed_modes(self, port: Port, nm: float) -> tuple[SurveyedMode, ...]:
        """The guided modes up to the port's own, in a cross-section that is wide enough for any."""
        return _survey(*self._lone_guide(port, nm))

    def _section(self, port: Port, nm: float) -> Section:
        return lone_section(*self._lone_guide(port, nm))

    def _lone_guide(self, port: Port, nm: float) -> tuple[Stack, SlabPort, float, float]:
        stack, own = self.process.stack.within(math.inf), self._slab_port(port)
        cell_nm = max(
            self.device.cell_nm,
            max(port.width_nm, 2 * stack.top_nm) / _MOST_SURVEY_CELLS,
            nm / math.sqrt(Media.of(stack, nm).core) / _MOST_SURVEY_CELLS_PER_WAVELENGTH,
        )
        side = "bottom" if port.guide.axis else "left"
        strips = tuple(replace(strip, side=side, offset_nm=0) for strip in own.strips)
        return stack, replace(own, strips=strips), cell_nm, nm


@lru_cache(maxsize=256)
def _survey(stack: Stack, port: SlabPort, cell_nm: float, nm: float) -> tuple[SurveyedMode, ...]:
    section = lone_section(stack, port, cell_nm, nm)

    def decay_nm(mode: Mode, permittivity: float) -> float:
        return nm / (2 * math.pi * math.sqrt(mode.effective_index**2 - permittivity))

    return tuple(
        SurveyedMode(
            parity=1 if mode.profile @ mode.profile[::-1] > 0 else -1,
            sideways_nm=decay_nm(mode, section.cut_off(nm)),
            upwards_nm=decay_nm(mode, section.outside),
        )
        for mode in guided_modes(section, nm, port.polarization, port.mode)
    )
