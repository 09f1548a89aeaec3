"""What the models of a waveguide device share: surroundings that are sized from its modes."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch

from hsray.geometry.symmetry import matrices
from hsray.problems.problem import Cost
from hsray.problems.waveguide.description import Device, Port
from hsray.problems.waveguide.fibre_settings import Fibre
from hsray.process.corners import AS_DRAWN, Corner
from hsray.solvers.contract import Polarization, Solver

#: In decay lengths of the mode's field. A padding of d loses about exp(-2 d) of a guide's T.
LEAST_DECAYS = 3.4
_LEAST_DECAYS_BETWEEN_GUIDES = 2.8
_MOST_PADDING_WAVELENGTHS = 12
_SNAPPED = ("guide_length_nm", "padding_nm", "source_offset_nm", "monitor_offset_nm")


class Model(ABC):
    """One approximation of a device at one corner: its defaults, its refusals and its solver.

    A solver is imported late, as planning a sweep needs neither numba nor ceviche.
    """

    #: The key that sets the solver's cell, and how many cells a wavelength in the core needs.
    cell_key: str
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
    #: Of how many corners it keeps that set-up.
    kept_corners = 2
    #: The keys of a corner that have a meaning in it.
    variables: list[str]
    #: What a verdict must add of the model, if its figures are not those of a chip.
    caveat = ""

    def __init__(self, device: Device, corner: Corner = AS_DRAWN) -> None:
        self.device, self.corner = device, corner

    def at_corner(self, corner: Corner) -> "Model":
        return type(self)(self.device, corner)

    @property
    @abstractmethod
    def name(self) -> str:
        """The approximation, in a few words."""

    @abstractmethod
    def solver(self) -> Solver: ...

    @abstractmethod
    def solvable(self, x: torch.Tensor) -> torch.Tensor:
        """The design within the values that the solver can take."""

    @abstractmethod
    def refinements(self) -> Iterator[dict[str, Any]]:
        """Changes to the settings that would make a fine model, the best first."""

    def for_search(self, keeps_cells: bool) -> "Model | None":
        """A quicker approximation, on the same pixels, if it has one."""
        return None

    @abstractmethod
    def cost(self) -> Cost: ...

    @abstractmethod
    def errors(self) -> Iterator[str]:
        """Say why this model cannot solve the device."""

    @abstractmethod
    def idle_keys(self) -> dict[str, str]:
        """The keys that only the other model reads, each with the reason."""

    @abstractmethod
    def guided_mode_count(self, port: Port) -> int:
        """How many modes the port's guide carries at every wavelength, up to its own at least."""

    @abstractmethod
    def decay_length_nm(self, port: Port) -> float:
        """Over which the mode's field falls by e beside its guide, at the longest wavelength."""

    @abstractmethod
    def effective_indices(self, port: Port, wavelengths_nm: np.ndarray) -> list[float]:
        """Of the port's mode in a lone guide, at the model's corner."""

    @abstractmethod
    def padding_decays(self) -> tuple[float, float]:
        """A default padding of fewer decay lengths than the first grows to the second."""

    def cut_off_error(self, index: int) -> str:
        """Say why the guide of the port at this place in `ports` does not carry its mode."""
        port, nm = self.device.ports[index], max(self.device.wavelengths_nm)
        advice = "It guides none: make it wider or thicker."
        if count := self.guided_mode_count(port):
            advice = f"It is cut off there. Allowed: 1 to {count}."
        return (
            f"ports.{index}.mode: a guide {port.width_nm:g} nm wide cannot carry mode {port.mode} "
            f"at {nm:g} nm. {advice}"
        )

    def mode_parity(self, port: Port, wavelength_nm: float) -> int:
        """+1 if the port's Hz (TE) or Ez (TM) is even across its guide, and -1 if it is odd."""
        return (-1) ** (port.mode - 1)

    def polarization_of(self, port: Port) -> Polarization:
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
        """The same, followed by its fibre if it has one."""
        if (fibre := self.device.fibre) is None:
            return [*self.ports]
        own = fibre.polarization or self.device.polarization or self.default_polarization
        return [*self.ports, fibre.model_copy(update={"polarization": own})]

    @property
    def cells_per_wavelength(self) -> float:
        """In the core, at the shortest wavelength."""
        nm = min(self.device.wavelengths_nm)
        return (
            nm / math.sqrt(self.device.permittivities(nm)[0]) / getattr(self.device, self.cell_key)
        )

    @property
    def is_resolved(self) -> bool:
        """Whether its modes can be sought at all. If not, other checks say why."""
        core, cladding = self.device.permittivities(max(self.device.wavelengths_nm))
        return core > cladding and self.cells_per_wavelength >= self.fewest_cells_per_wavelength

    def defaults(self) -> dict[str, Any]:
        """The default of each length round the region. It grows only where a mode needs it."""
        device = self.device
        declared = {key: field.default for key, field in type(device).model_fields.items()}
        declared |= self.own_defaults
        derived: dict[str, Any] = dict(self.own_defaults)
        derived |= {key: declared[key] and self.snapped(declared[key]) for key in _SNAPPED}
        if "ports" not in device.model_fields_set:
            derived["ports"] = tuple(map(self._on_grid, device.ports))
        source_nm, monitor_nm = (
            getattr(device, key) if key in device.model_fields_set else derived[key]
            for key in ("source_offset_nm", "monitor_offset_nm")
        )
        ports_nm = source_nm + (monitor_nm or 5 * device.grid_nm)
        if derived["guide_length_nm"] <= ports_nm:
            derived["guide_length_nm"] = self.snapped(ports_nm + declared["guide_length_nm"])
        gaps = guide_gaps(derived.get("ports", device.ports))
        gaps_nm = [nm for _, _, nm in gaps if nm > 0 and not self.joins_guides(nm)]
        return derived | {"mode_padding_nm": self.snapped(min([self.padding_nm(), *gaps_nm]))}

    def joins_guides(self, gap_nm: float) -> bool:
        """Whether it solves the modes of two guides together if they lie this far apart."""
        return False

    def run_errors(self) -> Iterator[str]:
        """Say why it can score the device, but not optimize it."""
        return iter(())

    @property
    def matrices(self) -> list[np.ndarray]:
        """The mirrors and turns of the device's symmetry that its materials and fibre have too."""
        return matrices(self.device.symmetry)

    def padding_nm(self) -> float:
        """The cladding that holds every port's mode."""
        usual_nm = type(self.device).model_fields["mode_padding_nm"].default
        decay_nm, (least, ample) = self.longest_decay()[1], self.padding_decays()
        if usual_nm >= least * decay_nm:
            return usual_nm
        return min(ample * decay_nm, self._most_padding_nm)

    def input_errors(self) -> Iterator[str]:
        """Say where no default can hold the modes."""
        if "mode_padding_nm" in self.device.model_fields_set:
            return
        index, decay_nm = self.longest_decay()
        if LEAST_DECAYS * decay_nm > self._most_padding_nm:
            yield (
                f"ports.{index}: mode {self.device.ports[index].mode} is barely guided: it decays "
                f"over {decay_nm:.0f} nm of cladding. Widen the guide, or set mode_padding_nm "
                "yourself."
            )
        for first, second, gap_nm in guide_gaps(self.device.ports):
            if 0 < gap_nm < _LEAST_DECAYS_BETWEEN_GUIDES * decay_nm and not self.joins_guides(
                gap_nm
            ):
                yield self._gap_error(first, second, gap_nm, LEAST_DECAYS * decay_nm)

    def gap_errors(self) -> Iterator[str]:
        """Say which guides reach into the cladding in which another's mode is solved."""
        for first, second, gap_nm in guide_gaps(self.device.ports):
            if gap_nm < self.device.mode_padding_nm - 1e-6 and not self.joins_guides(gap_nm):
                yield self._gap_error(first, second, gap_nm, self.device.mode_padding_nm)

    def warnings(self) -> Iterator[str]:
        """Give every reason to doubt a result of this model."""
        return self.faults()

    def faults(self) -> Iterator[str]:
        """Say which of the user's settings make the powers wrong."""
        device, (index, decay_nm) = self.device, self.longest_decay()
        if device.mode_padding_nm < LEAST_DECAYS * decay_nm:
            yield (
                f"mode_padding_nm = {device.mode_padding_nm:g} cuts off the mode of port "
                f"{index + 1}, which needs {LEAST_DECAYS * decay_nm:.0f} nm of cladding, so its "
                "powers are wrong."
            )
        if device.pml_cells < self.fewest_pml_cells:
            yield (
                f"pml_cells = {device.pml_cells} reflects light back into the device; "
                f"it should be {self.fewest_pml_cells} or more."
            )

    def longest_decay(self) -> tuple[int, float]:
        """The place in `ports` of the mode that decays most slowly, and its decay length in nm."""
        decays = {
            index: self.decay_length_nm(port)
            for index, port in enumerate(self.device.ports)
            if self.is_resolved and port.mode <= self.guided_mode_count(port)
        }
        return max(decays.items(), key=lambda item: item[1], default=(0, 0.0))

    def snapped(self, length_nm: float) -> float:
        """The length, rounded up to whole pixels."""
        pixels = length_nm / self.device.grid_nm
        if math.isclose(pixels, round(pixels)):
            return float(length_nm)
        return float(math.ceil(pixels) * self.device.grid_nm)

    @property
    def _most_padding_nm(self) -> float:
        return _MOST_PADDING_WAVELENGTHS * max(self.device.wavelengths_nm)

    def _gap_error(self, first: int, second: int, gap_nm: float, least_nm: float) -> str:
        one, other = self.device.ports[first], self.device.ports[second]
        state = f"are {gap_nm:g} nm apart, and their modes couple" if gap_nm > 0 else "touch"
        if "mode_padding_nm" in self.device.model_fields_set and gap_nm > 0:
            state = f"are {gap_nm:g} nm apart, less than mode_padding_nm"
        least_nm = self.snapped(least_nm)
        shift_nm = math.copysign(least_nm - gap_nm, other.offset_nm - one.offset_nm)
        return (
            f"ports: the guides with offset_nm {one.offset_nm:g} and {other.offset_nm:g} on the "
            f"{one.side} side {state}. The gap should be {least_nm:g} nm or more: move the second "
            f"to offset_nm {other.offset_nm + shift_nm:g}."
        )

    def _on_grid(self, port: Port) -> Port:
        """A preset's guide, moved towards the middle of its side until it is on the grid."""
        side_nm = self.device.size_nm[1 - port.guide.axis]
        to_end_nm = (side_nm - port.width_nm) / 2 - abs(port.offset_nm)
        if not port.offset_nm or to_end_nm < 0:
            return port
        shift_nm = math.copysign(self.snapped(to_end_nm) - to_end_nm, port.offset_nm)
        return port.model_copy(update={"offset_nm": port.offset_nm - shift_nm})


def guide_gaps(ports: tuple[Port, ...]) -> Iterator[tuple[int, int, float]]:
    """For each two guides on one side: their ports' places, and the cladding between, in nm."""
    for (first, a), (second, b) in itertools.combinations(enumerate(ports), 2):
        if a.side == b.side and a.guide != b.guide:
            yield first, second, abs(a.offset_nm - b.offset_nm) - (a.width_nm + b.width_nm) / 2
