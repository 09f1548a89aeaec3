"""The 3D model of a waveguide device: a patterned stack, and the solver that is built for it.

`port_survey` has the model's other half, which finds the modes of the ports.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import psutil
import torch

from hsray.errors import InputError
from hsray.formats.array_shapes import MOST_PIXELS
from hsray.geometry.guides import SIDES, Guide
from hsray.problems.roles.solvable import Cost
from hsray.problems.waveguide import pixels
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.model import Model
from hsray.problems.waveguide.port_survey import SurveyedModel
from hsray.problems.waveguide.windows import sorts_wavelengths, window_errors
from hsray.problems.wavelengths import MOST_SOLVED_WAVELENGTHS
from hsray.process.corners import AS_DRAWN, Corner
from hsray.solvers.beam import Beam
from hsray.solvers.contract import Solver
from hsray.solvers.fdtd.index_matching import phase_matched
from hsray.solvers.fdtd.mesh import beam_bounds_nm, make_mesh
from hsray.solvers.fdtd.slab import FULL, SEARCH, Accuracy, Media, Slab
from hsray.support.validation import micrometre_errors

# The phase's error falls with the square of the cells to a wavelength in the core. It is about
# 1.3 % at the first of these, and 0.5 % at the second.
_AMPLE_CELLS_PER_WAVELENGTH = 8.5
_CHOSEN_CELLS_PER_WAVELENGTH = 13
_USUAL_CELL_NM = 40.0
_FINER_CELLS_NM = (25.0, 20.0, 16.0, 12.5, 10.0, 8.0, 6.25, 5.0, 4.0)

# A search step's cells are larger by this factor, as long as a wavelength in the core has so many.
_SEARCH_COARSENING = 1.5
_SEARCH_CELLS_PER_WAVELENGTH = 6.5
_SEARCH_PML_CELLS = 4

# The cladding in which a mode is solved, in its decay lengths.
_PADDING_DECAYS = 4
# From the region to the absorber: this many decay lengths of the modes, within these lengths.
_MARGIN_DECAYS = 2
_LEAST_MARGIN_NM = 240
_MOST_MARGIN_NM = 400

# A device that sorts wavelengths rings this much longer than others of its size.
_FILTER_ECHOES = 1.6


class SlabModel(SurveyedModel):
    """The device in 3D, solved in the time domain on cells that are apart from its pixels.

    Args:
        device: A device with a `process` or a `thickness_nm`.
        corner: How the fabricated device differs from the drawn one.
        accuracy: How long a solve waits for the light to leave, and how much room it gives it.
    """

    cell_key = "cell_nm"
    fewest_cells_per_wavelength = 6
    default_polarization = "te"
    own_defaults = {"guide_length_nm": 400.0, "pml_cells": 6}
    fewest_pml_cells = 6
    phase_agreement_deg = 20.0
    kept_corners = 10

    def __init__(
        self, device: Device, corner: Corner = AS_DRAWN, accuracy: Accuracy = FULL
    ) -> None:
        super().__init__(device, corner)
        self._accuracy = accuracy

    def at_corner(self, corner: Corner) -> "SlabModel":
        return type(self)(self.device, corner, self._accuracy)

    @property
    def name(self) -> str:
        """The model in a few words, with the thickness of each film and the size of a cell."""
        stack = self.process.stack
        thicknesses = []
        for film in stack.films:
            film_nm = sum(stack.layers[place].thickness_nm for place in film)
            thicknesses.append(f"{film_nm:g}")
        return f"3D, {' and '.join(thicknesses)} nm thick, {self.device.cell_nm:g} nm cells"

    @property
    def variables(self) -> list[str]:  # type: ignore[override]
        return self.process.variables

    # The geometry and its solver

    @cached_property
    def slab(self) -> Slab:
        """The device at the model's corner, as the solver takes it."""
        drawn = self._drawn_slab()
        if drawn.beam:
            drawn = replace(drawn, stack=phase_matched(drawn, self._band_nm))
        if self.corner == AS_DRAWN:
            return drawn
        ports = []
        for port in drawn.ports:
            strips = tuple(self._strip_at_corner(strip) for strip in port.strips)
            ports.append(replace(port, strips=strips))
        stack = drawn.stack.at_corner(self.corner)
        return replace(drawn, stack=stack, ports=tuple(ports), drawn=drawn)

    def _drawn_slab(self) -> Slab:
        """Return the device as drawn, in the part of the stack that its light meets."""
        device = self.device
        stack = self.process.stack
        # A fibre's light meets all of the stack.
        if not device.fibre:
            stack = stack.within(device.cladding_nm)
        return Slab(
            size_nm=device.size_nm,
            stack=stack,
            cell_nm=device.cell_nm,
            ports=tuple(self._slab_port(port) for port in device.ports),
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

    def _strip_at_corner(self, strip: Guide) -> Guide:
        """Widen a guide's strip, and shift it sideways, as the corner does to its mask."""
        mask_place = self.process.stack.masks.index(strip.mask)
        shift_nm = self.corner.overlay_nm(mask_place)[1 - strip.axis]
        widened = strip.widened(self.corner.width_nm(strip.mask))
        return replace(widened, offset_nm=widened.offset_nm + shift_nm)

    @property
    def _beam(self) -> Beam | None:
        """The beam of the device's fibre, if it has one."""
        device = self.device
        if device.fibre is None:
            return None
        return device.fibre.beam(device.size_nm, self.process.stack, device.polarization or "te")

    @property
    def _band_nm(self) -> tuple[float, float]:
        return min(self.device.wavelengths_nm), max(self.device.wavelengths_nm)

    @property
    def matrices(self) -> list[np.ndarray]:
        """The mirrors and turns of the symmetry that no crystal axis and no fibre breaks."""
        along_x, along_y, _ = Media.of(self.process.stack, self.device.wavelengths_nm[0]).solid.T
        is_isotropic_in_plane = np.array_equal(along_x, along_y)
        beam = self._beam
        kept = []
        for matrix in super().matrices:
            swaps_x_and_y = matrix[0, 0] == 0
            if swaps_x_and_y and not is_isotropic_in_plane:
                continue
            if beam is None or beam.parity_under(matrix):
                kept.append(matrix)
        return kept

    def solver(self) -> Solver:
        """Build the time-domain solver, or raise an `InputError` if it cannot fit in memory."""
        from hsray.solvers.fdtd.solver import SlabSolver

        needed_bytes = self.cost().memory_bytes
        total_bytes = psutil.virtual_memory().total
        if needed_bytes > total_bytes:
            raise InputError(
                f"cell_nm: this slab needs about {needed_bytes / 1e9:.0f} GB, and the machine has "
                f"{total_bytes / 1e9:.0f} GB. Use larger cells, or a smaller region."
            )
        region = replace(pixels.make_region(self.device), guides=self.slab.strips)
        return SlabSolver(self.slab, region, self.matrices)

    def solvable(self, x: torch.Tensor) -> torch.Tensor:
        """Keep the design within 0 to 1, and each mask within the one on which it stands.

        The time step is the longest that the real materials allow, and no ridge may float.
        """
        masks = self.process.stack.masks
        if len(masks) == 1:
            return x.clamp(0, 1)
        planes = dict(zip(masks, x.clamp(0, 1), strict=True))
        for upper, lower, _, kind in self.process.relations:
            if kind == "support":
                floats = planes[upper] > planes[lower]
                planes[upper] = torch.where(floats, planes[lower], planes[upper])
        return torch.stack(list(planes.values()))

    def refinements(self) -> Iterator[dict[str, Any]]:
        """Yield finer cells, each with a grid that is fine enough for them."""
        for share in (1 / 2, 2 / 3, 4 / 5):
            cell_nm = self.device.cell_nm * share
            # Two pixels to a cell, so that an outline's edges keep their places and directions.
            cuts = math.ceil(2 * self.device.grid_nm / cell_nm - 1e-9)
            yield {"cell_nm": cell_nm, "grid_nm": self.device.grid_nm / cuts}

    def for_search(self, keeps_cells: bool) -> Model | None:
        """Return a model that stops early, with a thinner absorber and perhaps coarser cells."""
        changes: dict[str, float] = {"pml_cells": min(self.device.pml_cells, _SEARCH_PML_CELLS)}
        factor = min(_SEARCH_COARSENING, self.cells_per_wavelength / _SEARCH_CELLS_PER_WAVELENGTH)
        if factor > 1 and not keeps_cells:
            changes["cell_nm"] = round(self.device.cell_nm * factor, 1)
        return SlabModel(self.device.model_copy(update=changes), self.corner, SEARCH)

    def cost(self) -> Cost:
        """Estimate the cost from the mesh's cells, the time steps of a pulse, and the pulses."""
        device = self.device
        slab = self.slab
        mesh = make_mesh(slab, self._band_nm).folded((0, 0, slab.is_mirrored))
        cells = math.prod(axis.cells for axis in mesh.axes)

        # A run lasts for the pulse and its echoes: some periods, and some crossings of the region.
        longest_nm = max(device.wavelengths_nm)
        core, _ = device.permittivities(longest_nm)
        light_path_nm = 25 * longest_nm + 4 * math.sqrt(core) * max(device.size_nm)
        time_steps = light_path_nm / mesh.step_nm
        if sorts_wavelengths(device):
            time_steps *= _FILTER_ECHOES
        # Each input takes a forward and an adjoint pulse, and symmetry saves some of the work.
        pulses = 2 * len(device.inputs) / min(4, len(self.matrices))

        plane_cells = mesh.x.cells * mesh.y.cells
        core_levels = 2 + sum(abs(mesh.z.middles_nm) < slab.stack.top_nm)
        wavelengths = min(len(device.wavelengths_nm), MOST_SOLVED_WAVELENGTHS)
        stored_fields = wavelengths * (device.port_count + 3)
        core_bytes = (1000 + 24 * stored_fields) * plane_cells * core_levels
        return Cost(
            step_seconds=0.02 + pulses * cells * time_steps / 8e8,
            setup_seconds=1 + 0.1 * len(device.ports),
            memory_bytes=int(2e8 + 100 * cells + core_bytes + 40 * math.prod(device.shape)),
        )

    # Defaults

    def default_cell_nm(self) -> float:
        """Return 40 nm if that resolves the wavelength in the core, or else a finer, round size."""
        in_core_nm = self.cells_per_wavelength * self.device.cell_nm
        if in_core_nm / _USUAL_CELL_NM >= _AMPLE_CELLS_PER_WAVELENGTH:
            return _USUAL_CELL_NM
        for cell_nm in _FINER_CELLS_NM:
            if in_core_nm / cell_nm >= _CHOSEN_CELLS_PER_WAVELENGTH:
                return cell_nm
        return _FINER_CELLS_NM[-1]

    def padding_decays(self) -> tuple[float, float]:
        return _PADDING_DECAYS, _PADDING_DECAYS

    def defaults(self) -> dict[str, Any]:
        """Return the default of the cell, of the polarization, and of each surrounding length."""
        # The modes are surveyed with the cells that the device will have.
        cell_nm = self.default_cell_nm()
        model = self
        if "cell_nm" not in self.device.model_fields_set:
            model = type(self)(self.device.model_copy(update={"cell_nm": cell_nm}))

        usual_nm = type(self.device).model_fields["mode_padding_nm"].default
        _, vertical_decay_nm = model._longest_vertical_decay()
        ample_nm = max(usual_nm, _PADDING_DECAYS * vertical_decay_nm)
        cladding_nm = min(ample_nm, model.padding_nm())

        _, sideways_decay_nm = model.longest_decay()
        margin_nm = np.clip(_MARGIN_DECAYS * sideways_decay_nm, _LEAST_MARGIN_NM, _MOST_MARGIN_NM)
        return Model.defaults(model) | {
            "cell_nm": cell_nm,
            "polarization": "te",
            "guide_length_nm": self.snapped(margin_nm),
            "padding_nm": self.snapped(margin_nm),
            "cladding_nm": self.snapped(cladding_nm),
        }

    # Refusals and warnings

    def errors(self) -> Iterator[str]:
        """Say what is wrong with the guides, the fibre, the cells and the design's pixels."""
        device = self.device
        # A process checks its own indices.
        if device.top_index and not device.process and not self._has_index_contrast:
            yield "top_index: should be below the core's index."
        yield from self._port_errors()
        yield from self._fibre_errors()
        if device.fibre and device.fibre.x_range_nm:
            yield "fibre.x_range_nm: only a run of a grating_coupler can move its fibre."
        yield from micrometre_errors("cell_nm", device.cell_nm, min(device.wavelengths_nm) / 1000)
        if device.solver != "fast":
            yield "solver: ceviche is 2D only. Remove it, or make the device 2D."

        length_errors = list(pixels.length_errors(device, others_nm={}, with_guides=False))
        if length_errors:
            yield from length_errors
        elif math.prod(device.shape) > MOST_PIXELS:
            yield f"grid_nm: the design would have over {MOST_PIXELS:,} pixels."
        else:
            yield from pixels.region_errors(device)

    def run_errors(self) -> Iterator[str]:
        """Say which guides are off the grid.

        The solver takes any guide, but a run must draw its joints on the pixels.
        """
        return pixels.length_errors(self.device, others_nm={})

    def input_errors(self) -> Iterator[str]:
        """Say which modes or beams the domain cannot hold, and which targets the slab forbids."""
        yield from super().input_errors()
        yield from self._cut_beam_errors()
        yield from self._polarization_conversion_errors()

    def _fibre_errors(self) -> Iterator[str]:
        device = self.device
        if device.fibre:
            longest_nm = max(device.wavelengths_nm)
            yield from device.fibre.errors(device.size_nm, self.process.stack, longest_nm)

    def _cut_beam_errors(self) -> Iterator[str]:
        """Name the first side on which the absorber cuts off the fibre's beam.

        The domain grows to hold the beam, but not past a length that the user gave.
        """
        device = self.device
        if not device.fibre or any(self._fibre_errors()):
            return
        slab = self._drawn_slab()
        bounds_nm = beam_bounds_nm(slab, max(device.wavelengths_nm))
        sides_with_guides = {strip.side for strip in slab.strips}
        for side, (axis, outward) in SIDES.items():
            if side in sides_with_guides:
                key = "guide_length_nm"
            else:
                key = "padding_nm"
            margin_nm = getattr(device, key)
            beam_reach_nm = outward * bounds_nm[axis, int(outward > 0)]
            needed_nm = beam_reach_nm - device.size_nm[axis] / 2
            is_given = key in device.model_fields_set and key not in self.idle_keys()
            if is_given and margin_nm < needed_nm:
                yield (
                    f"{key}: with {margin_nm:g} nm, the absorber on the {side} side cuts off the "
                    f"fibre's beam. Give {math.ceil(needed_nm)} or more, or leave it out."
                )
                return

    def _polarization_conversion_errors(self) -> Iterator[str]:
        """Say which windows ask a slab that is mirrored in z to turn TE into TM, or TM into TE."""
        device = self.device
        if device.fibre or not self.slab.is_mirrored or any(window_errors(device)):
            return
        for index, window in enumerate(device.windows):
            if not window.min:
                continue
            leaving = self.polarization_of(device.ports[window.port - 1])
            entering = self.polarization_of(device.ports[window.input - 1])
            if leaving != entering:
                yield (
                    f"{window.key(index)}: a buried slab is its own mirror image in z, so it "
                    "cannot turn TE into TM. A partial etch or another cladding breaks that "
                    "symmetry, as top_index does."
                )

    def warnings(self) -> Iterator[str]:
        """Give the model's faults, and warn of cells that are too coarse for true phases."""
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
