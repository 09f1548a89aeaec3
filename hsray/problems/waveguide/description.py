"""The keys that describe a waveguide device. `waveguide_settings` completes and checks them."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
import torch
from pydantic import BeforeValidator, Field, PositiveFloat, PrivateAttr, model_validator

from hsray.geometry.guides import CORE, Guide
from hsray.geometry.symmetry import Symmetry
from hsray.problems.metrics import decibels_in, power_from_db
from hsray.problems.problem_settings import ProblemSettings
from hsray.problems.roles.optimizable import CrudeShape
from hsray.problems.waveguide.fibre_settings import Fibre
from hsray.problems.waveguide.polarization import AnyPolarization
from hsray.problems.waveguide.targets import Target, channels_nm, windows_of
from hsray.problems.wavelengths import Wavelengths, points_across
from hsray.process.materials import Index, permittivity_of
from hsray.process.process_settings import MaskName, Process, ProcessLayer
from hsray.solvers.fdtd.slab import Media
from hsray.support.validation import Settings

Powers = TypeVar("Powers", np.ndarray, torch.Tensor)


def _as_a_list(value: Any) -> Any:
    """Let one mapping stand for a list that holds only it."""
    if isinstance(value, Mapping):
        return [value]
    return value


class Port(Settings):
    """A channel of S: one mode of a straight guide that meets the design region."""

    side: Literal["left", "right", "bottom", "top"]
    """The side of the region: left is lowest x, bottom is lowest y."""
    width_nm: float = Field(400, gt=0)
    """Width of the guide."""
    offset_nm: float = 0
    """From the middle of that side to the middle of the guide, towards higher x or y."""
    mode: int = Field(1, ge=1)
    """Order of the mode: 1 is the fundamental."""
    polarization: AnyPolarization = None
    """By default the device's. Only a 3D device can mix the two."""
    masks: tuple[MaskName, ...] | dict[MaskName, PositiveFloat] | None = None
    """In a process with several masks, those that make the guide: a list, or each one's width. By
    default those of the lowest patterned film."""

    def __hash__(self) -> int:
        return hash((self.guide, self.mode, self.polarization, repr(self.masks)))

    @model_validator(mode="before")
    @classmethod
    def _as_wide_as_its_masks(cls, values: Any) -> Any:
        """Take one mask's name as a list, and the widest of the masks' widths as `width_nm`."""
        if not isinstance(values, dict):
            return values
        masks = values.get("masks")
        if isinstance(masks, str):
            return values | {"masks": [masks]}
        if masks and isinstance(masks, dict):
            are_numbers = all(type(width_nm) in (int, float) for width_nm in masks.values())
            if are_numbers:
                return values | {"width_nm": max(masks.values())}
        return values

    @property
    def guide(self) -> Guide:
        """The place and the width of the port's guide, whichever masks make it."""
        return Guide(self.side, self.offset_nm, self.width_nm)


class Window(Settings):
    """The share of the input power that should leave by one port."""

    port: int = Field(ge=1)
    """Position in `ports`, from 1. Power that leaves by the input is the reflection."""
    input: int = Field(1, ge=1)
    """The port by which the light enters."""
    min: float = Field(0, ge=0, lt=1)
    """Lowest power. Above 0, the port's power counts as transmission."""
    max: float = Field(1, gt=0, le=1)
    """Highest power."""
    min_db: float | None = Field(None, ge=-130, lt=0, exclude=True)
    """`min` in dB: a loss under 0.2 dB is -0.2."""
    max_db: float | None = Field(None, ge=-130, le=0, exclude=True)
    """`max` in dB."""
    from_nm: float | None = Field(None, gt=0)
    """Holds at this wavelength and above."""
    below_nm: float | None = Field(None, gt=0)
    """Holds below this wavelength."""
    plus: tuple[Annotated[int, Field(ge=1)], ...] = ()
    """Further ports, whose power is added to that of `port`."""
    out_of: tuple[Annotated[int, Field(ge=1)], ...] = ()
    """Makes it a share of the power that leaves by these ports, and not of the input's."""
    term: str = ""
    """The key of `targets` that it stands for. It words the verdict, and changes no trial's id."""

    @model_validator(mode="before")
    @classmethod
    def _from_decibels(cls, values: Any) -> Any:
        """Turn `min_db` and `max_db` into powers. The fields' own checks refuse a bad value."""
        if not isinstance(values, dict):
            return values
        # A `max` may be 0 dB, but a `min` may not.
        for key, ceiling_db in (("min", 0), ("max", 1e-9)):
            decibels = decibels_in(values.get(f"{key}_db"))
            if decibels is not None and key in values:
                raise ValueError(f"give {key} or {key}_db, not both.")
            is_a_number = type(decibels) in (int, float)
            if is_a_number and -130 <= decibels < ceiling_db:
                values = values | {key: power_from_db(decibels), f"{key}_db": None}
        return values

    @property
    def bounds(self) -> tuple[float | None, float | None]:
        """The lowest and the highest power, or None for one that asks nothing."""
        lowest = None
        if self.min > ANY_LIGHT:
            lowest = self.min
        highest = None
        if self.max < 1:
            highest = self.max
        return lowest, highest

    @property
    def is_joint(self) -> bool:
        """Whether it bounds a sum or a ratio of several ports' powers."""
        return bool(self.plus or self.out_of)

    @property
    def ports(self) -> list[int]:
        """Every port whose power it reads, counted from 0."""
        return [port - 1 for port in dict.fromkeys([self.port, *self.plus, *self.out_of])]

    def key(self, index: int) -> str:
        """Return the key under which the user wrote it, given its place among the windows."""
        return self.term or f"windows.{index}"

    def value_in(self, powers: Powers) -> Powers:
        """Return the power, or the ratio of powers, that the window bounds.

        Args:
            powers: The share of the input's power that leaves by each port, shaped (..., ports).

        Returns:
            The sum over `port` and `plus`, shaped (...). It is divided by the sum over `out_of`,
            if that names any port.
        """
        summed_ports = [port - 1 for port in (self.port, *self.plus)]
        power = powers[..., summed_ports].sum(-1)
        if not self.out_of:
            return power
        reference_ports = [port - 1 for port in self.out_of]
        return power / (powers[..., reference_ports].sum(-1) + ANY_LIGHT)

    def holds_at(self, wavelength_nm: float) -> bool:
        """Tell whether the window applies at this wavelength."""
        return (self.from_nm or 0) <= wavelength_nm < (self.below_nm or math.inf)


class Phase(Settings):
    """How far the wave that leaves by one port should lead that which leaves by another."""

    ports: tuple[Annotated[int, Field(ge=1)], Annotated[int, Field(ge=1)]]
    """[a, b]: the phase at b minus that at a, both at the design region's edges."""
    degrees: float = Field(ge=-360, le=360)
    """The difference to reach. A longer path gives a negative one."""
    tolerance_deg: float = Field(5, gt=0, lt=90)
    """How far it may be off, either way."""
    input: int = Field(1, ge=1)
    """The port by which the light enters."""


class FixedRegion(Settings):
    """A rectangle that a run may not change, measured from the region's bottom left corner."""

    x_nm: tuple[float, float]
    """From and to, along x."""
    y_nm: tuple[float, float]
    """From and to, along y."""
    value: Literal[0, 1]
    """1 for core, 0 for cladding."""
    mask: MaskName | None = None
    """The one mask on which it is fixed. By default it is on all."""


#: A `min` that makes a port count as an output, and asks nothing of it.
ANY_LIGHT = 1e-13
LOW_REFLECTION = Window(port=1, max=power_from_db(-20))
TWO_PORT_WINDOWS = (LOW_REFLECTION, Window(port=2, min=power_from_db(-0.5)))


class Device(ProblemSettings):
    """A rectangular design region with guides on its sides, in 2D or in 3D."""

    # A sphere that grows, with a ramp of beta. See "The growing sphere" in docs/method.md.
    METHOD_DEFAULTS = {
        "beta": 3,
        "ramp": {"factor": 150, "fraction": 0.6},
        "grow": {"start": 0.03, "fraction": 0.6},
        "optimizer": {"lr": 0.3},
    }
    #: Whether its design is one row of pixels, which stands for lines along y.
    IS_A_LINE: ClassVar[bool] = False

    size_nm: tuple[PositiveFloat, PositiveFloat] = (1600, 1600)
    """The design region along x and y."""
    ports: tuple[Port, ...] = Field(min_length=1, max_length=32)
    """The guides. Two ports on the same guide are two of its modes."""
    fibre: Fibre | None = None
    """In 3D, a fibre above the chip. Its port follows those of `ports`."""
    wavelengths_nm: Wavelengths = (1270, 1290)
    """Vacuum wavelengths: a list, or a range like `{from: 1500, to: 1600}`, which may have a
    `count`. By default the channels of `targets`, if they name any."""
    whole_band: bool = False
    """Judge a final design between its wavelengths too. The default is true for a range."""
    refine_band: bool = False
    """Let a run add the wavelengths between them at which its design fares worst. The default is
    true for a range with no count."""
    polarization: AnyPolarization = None
    """E in the plane (`te`, or `hz`) or out of it (`tm`, or `ez`). By default `tm` in 2D, and `te`
    in 3D."""
    targets: Annotated[tuple[Target, ...], BeforeValidator(_as_a_list)] = Field((), exclude=True)
    """Losses, crosstalk and splits, as a datasheet states them. They become `windows`."""
    windows: tuple[Window, ...] = TWO_PORT_WINDOWS
    """Target powers. By default, for two ports: reflection to -20 dB, transmission from -0.5 dB."""
    phases: tuple[Phase, ...] = ()
    """Target phase differences."""
    required_yield: float = Field(0.99, gt=0, le=0.999)
    """The least share of chips that must meet every target, if the process states its variation."""
    objective: Literal["mean", "worst", "windows", "targets"] = "targets"
    """What to raise: mean transmission, its worst case over wavelengths, or the margin, which
    `targets` reaches more surely than `windows`. The paper's bend and converter, and a coupler,
    take `mean` unless they are given `targets`, a split or a phase, or no window with a `min`."""
    grid_nm: float = Field(10, gt=0)
    """Side of a pixel. Every length that you give must be a whole number of pixels."""
    process: Process | None = None
    """Makes the device 3D, on this stack: a preset's name, a file, or a mapping, which may start
    from a `preset`. It takes the place of `thickness_nm` and of the indices."""
    thickness_nm: float | None = Field(None, gt=0)
    """Makes the device 3D, on a single slab of this thickness that is buried in the cladding."""
    cell_nm: float = Field(40, gt=0)
    """The 3D solver's cell in the plane. It need not be a multiple of `grid_nm`. The default is
    finer where the wavelength in the core is under 340 nm."""
    accuracy: Literal["full", "search"] = "full"
    """In 3D, how a run's steps are solved. With `search` they end early, and use coarser cells
    unless the run draws an outline. A final score always has full accuracy."""
    core_permittivity: float = Field(12.25, gt=0)
    """Relative permittivity at x = 1, and of the guides."""
    cladding_permittivity: float = Field(2.25, gt=0)
    """Relative permittivity at x = 0, and round the guides."""
    core_index: Index | None = None
    """In place of `core_permittivity`: a number, or a material with its dispersion."""
    cladding_index: Index | None = None
    """In place of `cladding_permittivity`."""
    top_index: Index | None = None
    """In 3D, what lies above the slab and in its gaps, if not the cladding."""
    symmetry: Symmetry = "none"
    """Imposed on the design. mirror_x sends x to -x, diagonal swaps x and y, and fourfold is all
    of a square's mirrors and turns."""
    fixed_border: bool = False
    """Fix the outermost pixels to match what lies just outside them."""
    fixed: tuple[FixedRegion, ...] = ()
    """Rectangles that a run may not change."""
    solver: Literal["fast", "ceviche"] = "fast"
    """hsray's own solver, or stock ceviche. They give the same answers."""
    guide_length_nm: float = Field(720, gt=0)
    """From the region to the PML, on a side with a port. In 3D the default is 400, or less where
    the modes are tightly guided."""
    padding_nm: float = Field(400, gt=0)
    """From the region to the PML, on a side with none. It grows to hold the ports' modes. In 3D
    the default is that of `guide_length_nm`."""
    mode_padding_nm: float = Field(520, gt=0)
    """Cladding on each side of a guide within which its mode is solved. The default grows to
    hold a mode that decays slowly."""
    cladding_nm: float = Field(500, gt=0)
    """In 3D, from each face of the slab to the PML. The default grows as `mode_padding_nm` does."""
    source_offset_nm: float = Field(40, gt=0)
    """From the PML to a port's source line, in 2D."""
    monitor_offset_nm: float | None = Field(40, gt=0)
    """From a port's source line to its monitor. null means five pixels."""
    pml_cells: int = Field(20, ge=1, le=200)
    """Thickness of the absorbing layer, in cells. In 3D the default is 6."""
    max_periods: int = Field(3000, ge=1, le=10**8)
    """In 3D, how long a solve may wait for the light to leave, in periods of the light. A sharp
    resonance needs more. It changes no result, and no trial's id."""
    rescore: bool = True
    """Solve each final design again on a finer grid, and rank by that."""

    # Whether the wavelengths were given as bands, and not as a list.
    _is_range: bool = PrivateAttr(False)

    @model_validator(mode="wrap")
    @classmethod
    def _spell_out(cls, values: Any, build: Callable[[Any], Self]) -> Self:
        """Turn `targets` into windows, and a band with no count into wavelengths."""
        if not isinstance(values, Mapping):
            return build(values)
        band = values.get("wavelengths_nm")
        lacks_a_count = False
        if isinstance(band, Mapping) and "count" not in band:
            lacks_a_count = True
            # For now, the band's two ends stand for it.
            device = build({**values, "wavelengths_nm": {**band, "count": 2}})
        else:
            device = build(values)

        spelled: dict[str, Any] = {}
        if device.targets:
            windows: list[Window | dict[str, Any]] = []
            if "windows" in values:
                windows += device.windows
            windows += windows_of(device.targets, device.port_count, has_a_band=band is not None)
            spelled["targets"] = ()
            spelled["windows"] = windows
            spelled["objective"] = values.get("objective", "targets")

        bands_nm = []
        if lacks_a_count or band is None:
            bands_nm = channels_nm(device.targets)
        # If every target names its channel, nothing is asked of the rest of the band.
        all_have_channels = device.targets and all(target.channel for target in device.targets)
        needs_the_whole_band = "windows" in values or not all_have_channels
        if lacks_a_count and needs_the_whole_band:
            bands_nm.append((min(device.wavelengths_nm), max(device.wavelengths_nm)))
        if bands_nm:
            spelled["wavelengths_nm"] = points_across(bands_nm, max(device.size_nm))
            spelled["refine_band"] = values.get("refine_band", True)

        if spelled:
            device = build({**values, **spelled})
        device._is_range = isinstance(band, Mapping) or bool(bands_nm)
        return device

    @property
    def port_count(self) -> int:
        """The number of ports, of which a fibre is one."""
        if self.fibre is None:
            return len(self.ports)
        return len(self.ports) + 1

    @property
    def crude_shapes(self) -> tuple[CrudeShape, ...]:
        """The crude devices from which a run can start."""
        if self.fibre:
            return ("bragg",)
        return ("guide", "multimode", "taper")

    @property
    def inputs(self) -> list[int]:
        """The ports by which a target has light enter, counted from 0."""
        for_windows = {window.input - 1 for window in self.windows}
        for_phases = {phase.input - 1 for phase in self.phases}
        return sorted(for_windows | for_phases)

    @property
    def foundry(self) -> Process | None:
        return self.process

    @property
    def wafer(self) -> Process | None:
        """The layers that the device is solved in, or None for a 2D device.

        They are its `process`, or the single slab that `thickness_nm` and the indices describe.
        """
        if self.process or self.thickness_nm is None:
            return self.process
        core = self.core_index or math.sqrt(self.core_permittivity)
        below = self.cladding_index or math.sqrt(self.cladding_permittivity)
        above = self.top_index or below
        slab = ProcessLayer.model_construct(
            material=core, thickness_nm=self.thickness_nm, mask=CORE
        )
        return Process.model_construct(substrate=below, cladding=above, layers=(slab,))

    def strips_of(self, port: Port) -> tuple[Guide, ...]:
        """Return the port's guide as one strip on each of its masks."""
        if self.process:
            return self.process.strips_of(port.guide, port.masks)
        return (port.guide,)

    def permittivities(self, wavelength_nm: float) -> tuple[float, float]:
        """Return the relative permittivities of the core and of the cladding round it.

        Args:
            wavelength_nm: The vacuum wavelength at which dispersive materials are read.

        Returns:
            The core's and the cladding's. Where a process has several, each is the highest.
        """
        if self.process:
            media = Media.of(self.process.stack.within(math.inf), wavelength_nm)
            return media.core, media.outside
        core = self.core_permittivity
        if self.core_index is not None:
            core = permittivity_of(self.core_index, wavelength_nm)
        cladding = self.cladding_permittivity
        if self.cladding_index is not None:
            cladding = permittivity_of(self.cladding_index, wavelength_nm)
        return core, cladding

    @property
    def shape(self) -> tuple[int, ...]:
        """The design region's pixels along x and y."""
        along_x, along_y = (round(length_nm / self.grid_nm) for length_nm in self.size_nm)
        if self.IS_A_LINE:
            return along_x, 1
        return along_x, along_y
