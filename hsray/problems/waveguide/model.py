"""What the models of a waveguide device share: surroundings that are sized from its modes.

Beside its guide, a mode's field falls as exp(-distance / decay length). The cladding round the
guides is measured in such decay lengths.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from hsray.geometry.symmetry import matrices
from hsray.problems.roles.solvable import Cost
from hsray.problems.waveguide.description import Device, Port
from hsray.problems.waveguide.fibre_settings import Fibre
from hsray.process.corners import AS_DRAWN, Corner
from hsray.solvers.contract import Polarization, Solver

#: The least padding, in decay lengths. A padding of d loses about exp(-2 d) of a guide's T.
LEAST_DECAYS = 3.4
#: The pixels from a port's source line to its monitor, if `monitor_offset_nm` is null.
DEFAULT_MONITOR_PX = 5
_LEAST_DECAYS_BETWEEN_GUIDES = 2.8
_MOST_PADDING_WAVELENGTHS = 12
# The defaults of these keys are rounded up to whole pixels.
_SNAPPED_KEYS = ("guide_length_nm", "padding_nm", "source_offset_nm", "monitor_offset_nm")


class Model(ABC):
    """One approximation of a device at one corner: its defaults, its refusals and its solver.

    A solver is imported late, as planning a sweep needs neither numba nor ceviche.

    Args:
        device: The device's settings, which need not be completed or checked yet.
        corner: How the fabricated device differs from the drawn one.
    """

    #: The key that sets the solver's cell.
    cell_key: str
    #: How many cells a wavelength in the core needs.
    fewest_cells_per_wavelength: int
    default_polarization: Polarization
    #: Defaults that it has in place of those that the settings declare.
    own_defaults: dict[str, float] = {}
    #: Thinner than this, the absorber reflects more than the ports' own floor, whatever the mode.
    fewest_pml_cells = 8
    #: Past this many wavelengths, interpolating between solves is quicker than solving each.
    most_solved_wavelengths: float = math.inf
    #: How far a phase may move in the re-score.
    phase_agreement_deg = math.inf
    #: The share of its memory that stays taken between solves.
    setup_share = 0.0
    #: For how many corners a problem keeps that set-up.
    kept_corners = 2
    #: The keys of a corner that have a meaning in it.
    variables: list[str]
    #: What a verdict must add of the model, if its figures are not those of a chip.
    caveat = ""

    def __init__(self, device: Device, corner: Corner = AS_DRAWN) -> None:
        self.device = device
        self.corner = corner

    def at_corner(self, corner: Corner) -> "Model":
        """Return the same model at another corner."""
        return type(self)(self.device, corner)

    # Solving

    @property
    @abstractmethod
    def name(self) -> str:
        """The approximation, in a few words."""

    @abstractmethod
    def solver(self) -> Solver:
        """Build the solver of the device at the model's corner."""

    @abstractmethod
    def solvable(self, x: torch.Tensor) -> torch.Tensor:
        """Return the design, in the same shape, within the values that the solver can take."""

    @abstractmethod
    def refinements(self) -> Iterator[dict[str, Any]]:
        """Yield the changes to the settings that would make a fine model, the best first."""

    def for_search(self, keeps_cells: bool) -> "Model | None":
        """Return a quicker approximation on the same pixels, or None if there is none.

        Args:
            keeps_cells: Whether the solver's cells must keep their size.
        """
        return None

    @abstractmethod
    def cost(self) -> Cost:
        """Estimate the time and the memory that the solver takes."""

    @property
    def matrices(self) -> list[np.ndarray]:
        """The mirrors and turns of the device's symmetry that its materials and fibre have too.

        Each is a 2 x 2 matrix on (x, y).
        """
        return matrices(self.device.symmetry)

    @property
    def cells_per_wavelength(self) -> float:
        """How many of the solver's cells the shortest wavelength spans in the core."""
        shortest_nm = min(self.device.wavelengths_nm)
        core, _ = self.device.permittivities(shortest_nm)
        cell_nm = getattr(self.device, self.cell_key)
        return shortest_nm / math.sqrt(core) / cell_nm

    # The ports and their modes

    def polarization_of(self, port: Port | Fibre) -> Polarization:
        """Return the port's own polarization, or else the device's, or else the model's."""
        return port.polarization or self.device.polarization or self.default_polarization

    @property
    def ports(self) -> list[Port]:
        """The device's ports, each with its polarization."""
        return [
            port.model_copy(update={"polarization": self.polarization_of(port)})
            for port in self.device.ports
        ]

    @property
    def all_ports(self) -> list[Port | Fibre]:
        """The device's ports, and then its fibre if it has one, each with its polarization."""
        fibre = self.device.fibre
        if fibre is None:
            return [*self.ports]
        return [*self.ports, fibre.model_copy(update={"polarization": self.polarization_of(fibre)})]

    @property
    def is_resolved(self) -> bool:
        """Whether its modes can be sought at all. If not, other checks say why."""
        core, cladding = self.device.permittivities(max(self.device.wavelengths_nm))
        return core > cladding and self.cells_per_wavelength >= self.fewest_cells_per_wavelength

    @abstractmethod
    def guided_mode_count(self, port: Port) -> int:
        """Count the modes that the port's guide carries at every wavelength.

        The count may stop at the port's own mode.
        """

    @abstractmethod
    def decay_length_nm(self, port: Port) -> float:
        """Return the decay length of the port's mode, sideways, at the longest wavelength."""

    @abstractmethod
    def effective_indices(self, port: Port, wavelengths_nm: np.ndarray) -> list[float]:
        """Solve the port's mode in a lone guide, at the model's corner.

        Args:
            port: A port whose mode is guided.
            wavelengths_nm: Vacuum wavelengths, shaped (wavelengths,).

        Returns:
            The mode's effective index at each wavelength.
        """

    def mode_parity(self, port: Port, wavelength_nm: float) -> int:
        """Return +1 if the port's Hz (TE) or Ez (TM) is even across its guide, and -1 if odd."""
        return (-1) ** (port.mode - 1)

    def longest_decay(self) -> tuple[int, float]:
        """Find the mode that decays most slowly beside its guide.

        Returns:
            Its place in `ports`, from 0, and its decay length in nm. Both are 0 if no port's mode
            is guided.
        """
        return self._slowest_to_decay(self.decay_length_nm)

    def _slowest_to_decay(self, decay_length_nm: Callable[[Port], float]) -> tuple[int, float]:
        """Return the place and the decay length of the guided port for which that is longest."""
        decays_nm = {}
        for index, port in enumerate(self.device.ports):
            if self.is_resolved and port.mode <= self.guided_mode_count(port):
                decays_nm[index] = decay_length_nm(port)
        return max(decays_nm.items(), key=lambda item: item[1], default=(0, 0.0))

    def joins_guides(self, gap_nm: float) -> bool:
        """Tell whether it solves the modes of two guides together if they lie this far apart."""
        return False

    # Defaults

    def defaults(self) -> dict[str, Any]:
        """Return the default of each length round the region, by its key.

        A length grows only where a mode needs it. A preset's ports are moved on to the grid.
        """
        device = self.device
        declared = {key: field.default for key, field in type(device).model_fields.items()}
        declared |= self.own_defaults
        derived: dict[str, Any] = dict(self.own_defaults)
        for key in _SNAPPED_KEYS:
            if declared[key] is None:
                derived[key] = None
            else:
                derived[key] = self.snapped(declared[key])
        if "ports" not in device.model_fields_set:
            derived["ports"] = tuple(self._moved_on_to_grid(port) for port in device.ports)

        def in_effect(key: str) -> Any:
            if key in device.model_fields_set:
                return getattr(device, key)
            return derived[key]

        # A guide must be long enough to hold its source and its monitor.
        to_monitor_nm = in_effect("monitor_offset_nm") or DEFAULT_MONITOR_PX * device.grid_nm
        monitor_nm = in_effect("source_offset_nm") + to_monitor_nm
        if derived["guide_length_nm"] <= monitor_nm:
            derived["guide_length_nm"] = self.snapped(monitor_nm + declared["guide_length_nm"])

        # The cladding in which a mode is solved must end before the next guide.
        mode_padding_nm = self.padding_nm()
        for _, _, gap_nm in guide_gaps(derived.get("ports", device.ports)):
            if gap_nm > 0 and not self.joins_guides(gap_nm):
                mode_padding_nm = min(mode_padding_nm, gap_nm)
        derived["mode_padding_nm"] = self.snapped(mode_padding_nm)
        return derived

    @abstractmethod
    def padding_decays(self) -> tuple[float, float]:
        """Return the least and the ample padding, in decay lengths.

        A default padding that is below the least grows to the ample.
        """

    def padding_nm(self) -> float:
        """Return the width of cladding that holds every port's mode."""
        usual_nm = type(self.device).model_fields["mode_padding_nm"].default
        _, decay_nm = self.longest_decay()
        least_decays, ample_decays = self.padding_decays()
        if usual_nm >= least_decays * decay_nm:
            return usual_nm
        return min(ample_decays * decay_nm, self._most_padding_nm)

    def snapped(self, length_nm: float) -> float:
        """Return the length in nm, rounded up to whole pixels."""
        pixels = length_nm / self.device.grid_nm
        if math.isclose(pixels, round(pixels)):
            return float(length_nm)
        return float(math.ceil(pixels) * self.device.grid_nm)

    @property
    def _most_padding_nm(self) -> float:
        return _MOST_PADDING_WAVELENGTHS * max(self.device.wavelengths_nm)

    def _moved_on_to_grid(self, port: Port) -> Port:
        """Move a preset's guide towards the middle of its side until it is on the grid."""
        side_nm = self.device.size_nm[1 - port.guide.axis]
        to_end_nm = (side_nm - port.width_nm) / 2 - abs(port.offset_nm)
        if not port.offset_nm or to_end_nm < 0:
            return port
        shift_nm = math.copysign(self.snapped(to_end_nm) - to_end_nm, port.offset_nm)
        return port.model_copy(update={"offset_nm": port.offset_nm - shift_nm})

    # Refusals and warnings

    @abstractmethod
    def errors(self) -> Iterator[str]:
        """Say why this model cannot solve the device."""

    def run_errors(self) -> Iterator[str]:
        """Say why it can score the device, but not optimize it."""
        return iter(())

    def input_errors(self) -> Iterator[str]:
        """Say where no default can hold the modes."""
        if "mode_padding_nm" in self.device.model_fields_set:
            return
        index, decay_nm = self.longest_decay()
        needed_nm = LEAST_DECAYS * decay_nm
        if needed_nm > self._most_padding_nm:
            yield (
                f"ports.{index}: mode {self.device.ports[index].mode} is barely guided: it decays "
                f"over {decay_nm:.0f} nm of cladding. Widen the guide, or set mode_padding_nm "
                "yourself."
            )
        for first, second, gap_nm in guide_gaps(self.device.ports):
            modes_couple = 0 < gap_nm < _LEAST_DECAYS_BETWEEN_GUIDES * decay_nm
            if modes_couple and not self.joins_guides(gap_nm):
                yield self._gap_error(first, second, gap_nm, needed_nm)

    def gap_errors(self) -> Iterator[str]:
        """Say which guides reach into the cladding in which another's mode is solved."""
        for first, second, gap_nm in guide_gaps(self.device.ports):
            is_too_close = gap_nm < self.device.mode_padding_nm - 1e-6
            if is_too_close and not self.joins_guides(gap_nm):
                yield self._gap_error(first, second, gap_nm, self.device.mode_padding_nm)

    def _gap_error(self, first: int, second: int, gap_nm: float, least_nm: float) -> str:
        """Say that the guides at two places in `ports` are too close, and where to move one."""
        one = self.device.ports[first]
        other = self.device.ports[second]
        if gap_nm <= 0:
            state = "touch"
        elif "mode_padding_nm" in self.device.model_fields_set:
            state = f"are {gap_nm:g} nm apart, less than mode_padding_nm"
        else:
            state = f"are {gap_nm:g} nm apart, and their modes couple"
        least_nm = self.snapped(least_nm)
        shift_nm = math.copysign(least_nm - gap_nm, other.offset_nm - one.offset_nm)
        return (
            f"ports: the guides with offset_nm {one.offset_nm:g} and {other.offset_nm:g} on the "
            f"{one.side} side {state}. The gap should be {least_nm:g} nm or more: move the second "
            f"to offset_nm {other.offset_nm + shift_nm:g}."
        )

    def cut_off_error(self, index: int) -> str:
        """Say why the guide of the port at this place in `ports` does not carry its mode."""
        port = self.device.ports[index]
        longest_nm = max(self.device.wavelengths_nm)
        count = self.guided_mode_count(port)
        if count:
            advice = f"It is cut off there. Allowed: 1 to {count}."
        else:
            advice = "It guides none: make it wider or thicker."
        return (
            f"ports.{index}.mode: a guide {port.width_nm:g} nm wide cannot carry mode {port.mode} "
            f"at {longest_nm:g} nm. {advice}"
        )

    def warnings(self) -> Iterator[str]:
        """Give every reason to doubt a result of this model."""
        return self.faults()

    def faults(self) -> Iterator[str]:
        """Say which of the user's settings make the powers wrong."""
        device = self.device
        index, decay_nm = self.longest_decay()
        needed_nm = LEAST_DECAYS * decay_nm
        if device.mode_padding_nm < needed_nm:
            yield (
                f"mode_padding_nm = {device.mode_padding_nm:g} cuts off the mode of port "
                f"{index + 1}, which needs {needed_nm:.0f} nm of cladding, so its powers are wrong."
            )
        if device.pml_cells < self.fewest_pml_cells:
            yield (
                f"pml_cells = {device.pml_cells} reflects light back into the device; "
                f"it should be {self.fewest_pml_cells} or more."
            )

    @abstractmethod
    def idle_keys(self) -> dict[str, str]:
        """Return the keys that only another model reads, each with the reason."""


def guide_gaps(ports: tuple[Port, ...]) -> Iterator[tuple[int, int, float]]:
    """Measure the cladding between each two guides on one side.

    Yields:
        The places of the two ports in `ports`, and their gap in nm, which is negative if the
        guides overlap.
    """
    for (first, one), (second, other) in itertools.combinations(enumerate(ports), 2):
        if one.side == other.side and one.guide != other.guide:
            pitch_nm = abs(one.offset_nm - other.offset_nm)
            yield first, second, pitch_nm - (one.width_nm + other.width_nm) / 2
