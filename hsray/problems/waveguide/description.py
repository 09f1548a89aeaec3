"""The keys that describe a waveguide device. `settings` completes and checks them."""

import math
from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, model_validator

from hsray.materials import Index, permittivity_of
from hsray.problems.band import Wavelengths
from hsray.problems.base import ProblemSettings
from hsray.projection import Symmetry
from hsray.settings import Settings
from hsray.solvers.contract import Polarization

_FIELD_NAMES = {"hz": "te", "ez": "tm"}


def _by_any_name(value: Any) -> Any:
    return (
        _FIELD_NAMES.get(name := value.strip().lower(), name) if isinstance(value, str) else value
    )


AnyPolarization = Annotated[Polarization | None, BeforeValidator(_by_any_name)]
#: The axis along which a side's guides run, and which end of that axis the side is.
SIDES = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}


class Port(Settings):
    """A straight guide that meets the design region."""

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

    @property
    def guide(self) -> tuple[str, float, float]:
        return self.side, self.offset_nm, self.width_nm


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

    @model_validator(mode="before")
    @classmethod
    def _from_decibels(cls, values: Any) -> Any:
        for key in ("min", "max") if isinstance(values, dict) else ():
            decibels = values.get(f"{key}_db")
            if decibels is not None and key in values:
                raise ValueError(f"give {key} or {key}_db, not both.")
            if isinstance(decibels, str):
                with suppress(ValueError):
                    decibels = float(decibels.lower().removesuffix("db").replace("\u2212", "-"))
            if type(decibels) in (int, float) and -130 <= decibels < (0 if key == "min" else 1e-9):
                values = values | {key: power_from_db(decibels), f"{key}_db": None}
        return values

    def holds_at(self, wavelength_nm: float) -> bool:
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


def power_from_db(decibels: float) -> float:
    # Rounded, so that a trial's id does not hang on the last bit of a platform's pow().
    return round(10 ** (decibels / 10), 14)


LOW_REFLECTION = Window(port=1, max=power_from_db(-20))
TWO_PORT_WINDOWS = (LOW_REFLECTION, Window(port=2, min=power_from_db(-0.5)))


class Device(ProblemSettings):
    """A rectangular design region with guides on its sides, in 2D or as a slab in 3D."""

    size_nm: tuple[PositiveFloat, PositiveFloat] = (1600, 1600)
    """The design region along x and y."""
    ports: tuple[Port, ...] = Field(min_length=1, max_length=32)
    """The guides. Two ports on the same guide are two of its modes."""
    wavelengths_nm: Wavelengths = (1270, 1290)
    """Vacuum wavelengths: a list, or a range like `{from: 1500, to: 1600, count: 5}`."""
    polarization: AnyPolarization = None
    """E in the plane (`te`, or `hz`) or out of it (`tm`, or `ez`). By default `tm` in 2D, and `te`
    in 3D."""
    windows: tuple[Window, ...] = TWO_PORT_WINDOWS
    """Target powers. By default, for two ports: reflection to -20 dB, transmission from -0.5 dB."""
    phases: tuple[Phase, ...] = ()
    """Target phase differences."""
    objective: Literal["mean", "worst", "windows", "targets"] = "mean"
    """What to raise: mean transmission, its worst case over wavelengths, or the margin, which
    `targets` reaches more surely than `windows`. The default is `targets` where a split or a phase
    is asked for, which a sum of powers cannot see."""
    grid_nm: float = Field(10, gt=0)
    """Side of a pixel. Every length that you give must be a whole number of pixels."""
    thickness_nm: float | None = Field(None, gt=0)
    """Makes the device a 3D slab of this thickness, buried in the cladding."""
    cell_nm: float = Field(40, gt=0)
    """The 3D solver's cell in the plane. It need not be a multiple of `grid_nm`."""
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
    """From the region to the PML, on a side with a port. In 3D the default is 400."""
    padding_nm: float = Field(400, gt=0)
    """From the region to the PML, on a side with none. It grows to hold the ports' modes."""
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
    """Thickness of the absorbing layer, in cells. In 3D the default is 8."""
    rescore: bool = True
    """Solve each final design again on a finer grid, and rank by that."""

    @property
    def inputs(self) -> list[int]:
        """The ports by which a target has light enter, from 0."""
        return sorted({w.input - 1 for w in self.windows} | {p.input - 1 for p in self.phases})

    def permittivities(self, wavelength_nm: float) -> tuple[float, float]:
        """Of the core and of the cladding."""
        core, cladding = (
            given if index is None else permittivity_of(index, wavelength_nm)
            for index, given in (
                (self.core_index, self.core_permittivity),
                (self.cladding_index, self.cladding_permittivity),
            )
        )
        return core, cladding

    @property
    def resolved_ports(self) -> list[Port]:
        """Each with its polarization."""
        return [p.model_copy(update={"polarization": self.polarization_of(p)}) for p in self.ports]

    def polarization_of(self, port: Port) -> Polarization:
        return port.polarization or self.polarization or ("te" if self.thickness_nm else "tm")
