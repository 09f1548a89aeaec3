"""The keys that describe a waveguide device. `settings` completes and checks them."""

import math
from typing import Annotated, Any, Literal

from pydantic import Field, PositiveFloat, field_validator

from hsray.problems.base import ProblemSettings
from hsray.projection import Symmetry
from hsray.settings import Settings

Wavelengths = Annotated[tuple[PositiveFloat, ...], Field(min_length=1, max_length=64)]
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

    @property
    def guide(self) -> tuple[str, float, float]:
        return self.side, self.offset_nm, self.width_nm


class Window(Settings):
    """The share of the input power that should leave by one port."""

    port: int = Field(ge=1)
    """Position in `ports`, from 1. Power that leaves by port 1 is the reflection."""
    min: float = Field(0, ge=0, lt=1)
    """Lowest power. Above 0, the port's power counts as transmission."""
    max: float = Field(1, gt=0, le=1)
    """Highest power."""
    from_nm: float | None = Field(None, gt=0)
    """Holds at this wavelength and above."""
    below_nm: float | None = Field(None, gt=0)
    """Holds below this wavelength."""

    def holds_at(self, wavelength_nm: float) -> bool:
        return (self.from_nm or 0) <= wavelength_nm < (self.below_nm or math.inf)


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
    """A rectangular design region with guides on its sides, in 2D with Ez polarization."""

    size_nm: tuple[PositiveFloat, PositiveFloat] = (1600, 1600)
    """The design region along x and y."""
    ports: tuple[Port, ...] = Field(min_length=1, max_length=32)
    """The guides. Light enters by the first."""
    wavelengths_nm: Wavelengths = (1270, 1290)
    """Vacuum wavelengths."""
    windows: tuple[Window, ...] = TWO_PORT_WINDOWS
    """Target powers. By default, for two ports: reflection to -20 dB, transmission from -0.5 dB."""
    objective: Literal["mean", "worst", "windows"] = "mean"
    """What to raise: mean transmission, its worst case over wavelengths, or the margin. The
    default is `windows` where they ask for a split, which a sum of powers cannot see."""
    grid_nm: float = Field(10, gt=0)
    """Side of a pixel. Every length that you give must be a whole number of pixels."""
    core_permittivity: float = Field(12.25, gt=0)
    """Relative permittivity at x = 1, and of the guides."""
    cladding_permittivity: float = Field(2.25, gt=0)
    """Relative permittivity at x = 0, and round the guides."""
    symmetry: Symmetry = "none"
    """Imposed on the design. mirror_x sends x to -x, diagonal swaps x and y."""
    fixed_border: bool = False
    """Fix the outermost pixels to match what lies just outside them."""
    fixed: tuple[FixedRegion, ...] = ()
    """Rectangles that a run may not change."""
    solver: Literal["fast", "ceviche"] = "fast"
    """hsray's own solver, or stock ceviche. They give the same answers."""
    guide_length_nm: float = Field(720, gt=0)
    """From the region to the PML, on a side with a port."""
    padding_nm: float = Field(400, gt=0)
    """From the region to the PML, on a side with none. It grows to hold the ports' modes."""
    mode_padding_nm: float = Field(520, gt=0)
    """Cladding on each side of a guide within which its mode is solved. The default grows to
    hold a mode that decays slowly."""
    source_offset_nm: float = Field(40, gt=0)
    """From the PML to a port's source line."""
    monitor_offset_nm: float | None = Field(40, gt=0)
    """From a port's source line to its monitor. null means five pixels."""
    pml_cells: int = Field(20, ge=1, le=200)
    """Thickness of the absorbing layer, in pixels."""
    rescore: bool = True
    """Solve each final design again on a finer grid, and rank by that."""

    @field_validator("wavelengths_nm", mode="before")
    @classmethod
    def _one_wavelength_alone(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | float) else value
