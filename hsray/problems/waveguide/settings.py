"""The description of a waveguide device."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from hsray.problems.base import ProblemSettings
from hsray.problems.waveguide.geometry import make_fixed_pixels, make_layout
from hsray.problems.waveguide.objectives import power_bounds
from hsray.projection import Symmetry
from hsray.settings import Settings

Wavelengths = Annotated[tuple[PositiveFloat, ...], Field(min_length=1, max_length=64)]
_FEWEST_CELLS_PER_WAVELENGTH = 4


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
_TWO_PORT_WINDOWS = (LOW_REFLECTION, Window(port=2, min=power_from_db(-0.5)))


class WaveguideSettings(ProblemSettings):
    """A rectangular design region with guides on its sides, in 2D with Ez polarization."""

    size_nm: tuple[PositiveFloat, PositiveFloat] = (1600, 1600)
    """The design region along x and y."""
    ports: tuple[Port, ...] = Field(min_length=1, max_length=32)
    """The guides. Light enters by the first."""
    wavelengths_nm: Wavelengths = (1270, 1290)
    """Vacuum wavelengths."""
    windows: tuple[Window, ...] = _TWO_PORT_WINDOWS
    """Target powers. By default, for two ports: reflection to -20 dB, transmission from -0.5 dB."""
    objective: Literal["mean", "worst", "windows"] = "mean"
    """What to raise: mean transmission, its worst case over wavelengths, or the margin."""
    grid_nm: float = Field(10, gt=0)
    """Side of a pixel. Every length must be a whole number of pixels."""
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
    """Cladding on each side of a guide within which its mode is solved."""
    source_offset_nm: float = Field(40, gt=0)
    """From the PML to a port's source line."""
    monitor_offset_nm: float | None = Field(40, gt=0)
    """From a port's source line to its monitor. null means five pixels."""
    pml_cells: int = Field(20, ge=1, le=200)
    """Thickness of the absorbing layer, in pixels."""

    @field_validator("wavelengths_nm", mode="before")
    @classmethod
    def _one_wavelength_alone(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _check_device(self) -> Self:
        if self.core_permittivity <= self.cladding_permittivity:
            raise ValueError("core_permittivity should be greater than cladding_permittivity.")
        if len(self.ports) != 2 and self.windows == _TWO_PORT_WINDOWS:
            raise ValueError(f"windows: is required for a device with {len(self.ports)} ports.")
        self._check_wavelengths()
        self._check_modes()
        make_fixed_pixels(self, make_layout(self))
        power_bounds(self)
        return self

    def _check_wavelengths(self) -> None:
        if len({f"{nm:g}" for nm in self.wavelengths_nm}) < len(self.wavelengths_nm):
            raise ValueError("wavelengths_nm: each should stand once, to six digits.")
        shortest_nm = _FEWEST_CELLS_PER_WAVELENGTH * self.grid_nm * self.core_permittivity**0.5
        if min(self.wavelengths_nm) < shortest_nm:
            raise ValueError(
                f"wavelengths_nm: {min(self.wavelengths_nm):g} nm is too short for grid_nm = "
                f"{self.grid_nm:g}, which resolves {shortest_nm:g} nm and more."
            )

    def _check_modes(self) -> None:
        longest_nm = max(self.wavelengths_nm)
        aperture = math.sqrt(self.core_permittivity - self.cladding_permittivity)
        for index, port in enumerate(self.ports):
            guided = math.ceil(2 * port.width_nm * aperture / longest_nm)
            if port.mode > guided:
                raise ValueError(
                    f"ports.{index}.mode: a guide {port.width_nm:g} nm wide cannot carry mode "
                    f"{port.mode} at {longest_nm:g} nm. Allowed: 1 to {guided}."
                )
