"""The keys that describe a fibre above a chip, and the places in which one cannot lie."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import Field

from hsray.problems.waveguide.polarization import AnyPolarization
from hsray.process.stack import Stack
from hsray.solvers.beam import Beam
from hsray.solvers.contract import Polarization
from hsray.support.validation import Settings, micrometre_errors

# How far the beam's 1/e^2 cone may lean from the vertical. The absorber reflects flatter light.
_FLATTEST_DEG = 65


class Fibre(Settings):
    """A fibre above the chip, whose mode is a Gaussian beam. It is the last port."""

    x_nm: float | None = None
    """Where the beam's waist lies, from the region's left end. By default in the region's middle,
    or half a diameter from that end if that is nearer."""
    y_nm: float | None = None
    """The same from the region's bottom edge. By default in its middle."""
    height_nm: float | None = None
    """The waist's height above the top of the patterned layers. By default it lies on the chip's
    surface: on those layers, or on the highest layer that is not of the medium above."""
    tilt_deg: float = Field(7, gt=-90, lt=90)
    """From the vertical towards higher x, in the medium above: 10 in air is 6.9 in oxide."""
    diameter_nm: float = Field(10400, gt=0)
    """The mode-field diameter, at 1/e^2 of the intensity. The default is SMF-28's at 1550 nm."""
    polarization: AnyPolarization = None
    """`te` has E along y. By default the device's."""
    x_range_nm: tuple[float, float] | None = None
    """Lets a run of a `grating_coupler` move the fibre between these two values of `x_nm`."""

    def place_nm(self, size_nm: Sequence[float]) -> tuple[float, float]:
        """Return where the beam's waist lies, with the defaults filled in.

        Args:
            size_nm: The design region's size along x and y.

        Returns:
            Its x and y, from the region's bottom left corner.
        """
        x_nm = self.x_nm
        if x_nm is None:
            x_nm = min(size_nm[0], self.diameter_nm) / 2
            if self.x_range_nm:
                x_nm = float(np.clip(x_nm, *self.x_range_nm))
        y_nm = self.y_nm
        if y_nm is None:
            y_nm = size_nm[1] / 2
        return x_nm, y_nm

    def beam(self, size_nm: Sequence[float], stack: Stack, polarization: Polarization) -> Beam:
        """Return the fibre's mode as a solver takes it.

        Args:
            size_nm: The design region's size along x and y.
            stack: The chip's layers, on whose surface the waist lies by default.
            polarization: The device's, which holds unless the fibre has its own.

        Returns:
            The beam, whose x and y count from the region's centre.
        """
        x_nm, y_nm = self.place_nm(size_nm)
        centre_x_nm = size_nm[0] / 2
        centre_y_nm = size_nm[1] / 2
        height_nm = self.height_nm
        if height_nm is None:
            height_nm = _surface_nm(stack)
        travel_nm = None
        if self.x_range_nm:
            low_nm, high_nm = self.x_range_nm
            travel_nm = (low_nm - centre_x_nm, high_nm - centre_x_nm)
        return Beam(
            place_nm=(x_nm - centre_x_nm, y_nm - centre_y_nm, height_nm),
            tilt_deg=self.tilt_deg,
            diameter_nm=self.diameter_nm,
            polarization=self.polarization or polarization,
            travel_nm=travel_nm,
        )

    def errors(self, size_nm: Sequence[float], stack: Stack, wavelength_nm: float) -> Iterator[str]:
        """Say why the fibre cannot lie where it is given.

        Args:
            size_nm: The design region's size along x and y.
            stack: The chip's layers.
            wavelength_nm: The device's longest wavelength, at which the beam spreads most.
        """
        is_anisotropic = len(set(stack.cladding.permittivities(wavelength_nm))) > 1
        if is_anisotropic:
            yield "fibre: cannot lie in a cladding that has three indices."
        unit_errors = list(micrometre_errors("fibre.diameter_nm", self.diameter_nm, 100))
        if unit_errors:
            yield from unit_errors
            return
        wavenumber = math.tau * stack.cladding.index_at(wavelength_nm) / wavelength_nm
        # A Gaussian beam's half-angle at 1/e^2 obeys tan(spread) = 4 / (k * diameter).
        spread_deg = math.degrees(math.atan(4 / (wavenumber * self.diameter_nm)))
        if abs(self.tilt_deg) + spread_deg > _FLATTEST_DEG:
            yield (
                f"fibre: tilted by {self.tilt_deg:g} degrees and spreading by {spread_deg:.0f} "
                f"more, its light runs into the absorber at the side. The two may add up to "
                f"{_FLATTEST_DEG}. The tilt counts from the vertical."
            )
            return
        if self.height_nm is not None and self.height_nm < _surface_nm(stack):
            yield (
                f"fibre.height_nm: {self.height_nm:g} lies inside a layer. The chip's surface is "
                f"{_surface_nm(stack):g} nm above the patterned layers; give that or more."
            )
        yield from self._range_errors(size_nm)
        beam = self.beam(size_nm, stack, polarization="te")
        centre_nm, radii_nm = beam.spot_nm(height_nm=0, wavenumber=wavenumber)
        for axis, key in enumerate(("x_nm", "y_nm")):
            if abs(centre_nm[axis]) > size_nm[axis] / 2 + radii_nm[axis] / 2:
                yield (
                    f"fibre.{key}: the beam misses the design region. It meets the chip at "
                    f"{centre_nm[axis] + size_nm[axis] / 2:.0f} nm, and the region reaches from 0 "
                    f"to {size_nm[axis]:g}."
                )

    def _range_errors(self, size_nm: Sequence[float]) -> Iterator[str]:
        if self.x_range_nm is None:
            return
        low_nm, high_nm = self.x_range_nm
        x_nm, _ = self.place_nm(size_nm)
        if low_nm < high_nm and low_nm <= x_nm <= high_nm:
            yield from micrometre_errors("fibre.x_range_nm", high_nm - low_nm, 30)
        else:
            yield "fibre.x_range_nm: should rise, and hold x_nm."


def _surface_nm(stack: Stack) -> float:
    """Return the height above the core at which the upper half-space's material starts."""
    stop = len(stack.layers)
    while stop > stack.core.stop and stack.layers[stop - 1].material == stack.cladding:
        stop -= 1
    return float(stack.faces_nm[stop] - stack.top_nm)
