"""A fibre's mode as a Gaussian beam in the half-space above a chip: a sum of plane waves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hsray.solvers.contract import Polarization

# A domain holds the beam out to this many of its radii.
_HELD_RADII = 1.5
# The beam's copies in a Fourier series stay this many radii clear of the domain.
_CLEAR_RADII = 4
# Past this transverse wavenumber, times the waist, an amplitude is below 1e-5.
_WIDEST_WAVENUMBER = 7
# Waves nearer to the horizon are left out, as the sine of their angle from the vertical.
_FLATTEST_SINE = 0.97


@dataclass(frozen=True)
class Beam:
    """The light that leaves the chip by a fibre."""

    #: Where the waist lies: along x and y from the region's centre, and above the core's top face.
    place_nm: tuple[float, float, float]
    #: The axis's angle from the vertical. A positive tilt leans towards +x.
    tilt_deg: float
    #: The diameter at the waist, where the intensity is 1 / e^2 of its peak.
    diameter_nm: float
    #: TE light has its E along y.
    polarization: Polarization
    #: The lowest and the highest x to which a run may move it.
    travel_nm: tuple[float, float] | None = None

    def at_x(self, x_nm: float) -> "Beam":
        """Return the same beam with its waist at another x."""
        return replace(self, place_nm=(x_nm, *self.place_nm[1:]))

    def parity_under(self, matrix: np.ndarray) -> int:
        """Return the sign that a mirror or a turn gives the beam's E, or 0 if it moves the beam.

        Args:
            matrix: The mirror or turn, 2 x 2, acting on (x, y).
        """
        place_and_tilt = np.array([self.place_nm[:2], (self.tilt_deg, 0)]).T
        if not np.allclose(matrix @ place_and_tilt, place_and_tilt):
            return 0
        if self.polarization == "te":
            return int(matrix[1, 1])
        return int(matrix[0, 0])

    def spot_nm(self, height_nm: float, wavenumber: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the beam's spot on a horizontal plane.

        At a distance s along the axis, a waist of radius w has grown to sqrt(w^2 + (2 s / k w)^2).

        Args:
            height_nm: The plane's height above the core's top face.
            wavenumber: k in the half-space, in 1 / nm.

        Returns:
            The spot's centre (x, y), and its 1 / e^2 radii along x and y.
        """
        tilt_rad = math.radians(self.tilt_deg)
        waist_nm = self.diameter_nm / 2
        distance_nm = (height_nm - self.place_nm[2]) / math.cos(tilt_rad)
        radius_nm = math.hypot(waist_nm, 2 * distance_nm / (wavenumber * waist_nm))
        centre_nm = np.add(self.place_nm[:2], [distance_nm * math.sin(tilt_rad), 0])
        radii_nm = radius_nm * np.array([1 / math.cos(tilt_rad), 1])
        return centre_nm, radii_nm

    def bounds_nm(self, heights_nm: Sequence[float], wavenumber: float) -> np.ndarray:
        """Return the rectangle that a domain must hold, wherever the beam may travel.

        Args:
            heights_nm: Heights above the core's top face, at each of which the spot must fit.
            wavenumber: k in the half-space, in 1 / nm.

        Returns:
            Its sides from the region's centre, shaped (x or y, low or high).
        """
        own_x_nm = self.place_nm[0]
        extremes_nm = self.travel_nm or [own_x_nm]
        corners_nm = []
        for height_nm in heights_nm:
            centre_nm, radii_nm = self.spot_nm(height_nm, wavenumber)
            reach_nm = _HELD_RADII * radii_nm
            for x_nm in extremes_nm:
                moved_nm = centre_nm + [x_nm - own_x_nm, 0]
                corners_nm += [moved_nm - reach_nm, moved_nm + reach_nm]
        return np.stack([np.min(corners_nm, axis=0), np.max(corners_nm, axis=0)], axis=1)

    def plane_waves(
        self, wavenumber: float, height_nm: float, places_nm: Sequence[np.ndarray]
    ) -> "PlaneWaves":
        """Expand the beam's field on a horizontal plane in plane waves.

        A wave at the angle a from the beam's axis has the amplitude

            exp(-(k w sin a)^2 / 4) cos a / cos b,

        with w the waist's radius and b the wave's angle from the vertical.

        Args:
            wavenumber: k in the half-space, in 1 / nm.
            height_nm: The plane's height above the core's top face.
            places_nm: Places along x, and along y, between whose ends the sum must hold. With
                places along x alone, the beam is a sheet that does not vary along y.

        Returns:
            The waves, with their phases at x = y = 0 on that plane.
        """
        tilt_rad = math.radians(self.tilt_deg)
        waist_nm = self.diameter_nm / 2
        centre_nm, radii_nm = self.spot_nm(height_nm, wavenumber)

        # The Fourier series' wavenumbers along x and y, counted from those of the beam's axis.
        offsets = [np.zeros(1), np.zeros(1)]
        period_nm2 = 1.0
        for axis, axis_places_nm in enumerate(places_nm):
            farthest_nm = abs(axis_places_nm - centre_nm[axis]).max()
            period_nm = farthest_nm + _CLEAR_RADII * radii_nm[axis]
            highest_order = math.ceil(_WIDEST_WAVENUMBER / waist_nm * period_nm / math.tau)
            offsets[axis] = np.arange(-highest_order, highest_order + 1) * math.tau / period_nm
            period_nm2 *= period_nm

        axis_kx = wavenumber * math.sin(tilt_rad)
        kx, ky = np.meshgrid(offsets[0] + axis_kx, offsets[1], indexing="ij")
        sines = np.hypot(kx, ky) / wavenumber
        kz = wavenumber * np.sqrt(1 - np.minimum(sines, _FLATTEST_SINE) ** 2)

        k_along_axis = kx * math.sin(tilt_rad) + kz * math.cos(tilt_rad)
        k_across_squared = (wavenumber**2 - k_along_axis**2).clip(0)
        magnitudes = np.exp(-(waist_nm**2) * k_across_squared / 4) * k_along_axis / kz
        x_nm, y_nm, z_nm = self.place_nm
        phases = kx * x_nm + ky * y_nm + kz * (z_nm - height_nm)
        amplitudes = np.where(sines < _FLATTEST_SINE, magnitudes, 0) * np.exp(1j * phases)
        return PlaneWaves(kx, ky, kz, amplitudes, period_nm2)


class PlaneWaves(NamedTuple):
    """Rising waves exp(-i k . r). Each array is shaped (waves along x, waves along y)."""

    #: The wavevectors, in 1 / nm.
    kx: np.ndarray
    ky: np.ndarray
    kz: np.ndarray
    amplitudes: np.ndarray
    #: The area, or for a sheet the length, after which their sum repeats.
    period_nm2: float

    def summed(self, amplitudes: np.ndarray, x_nm: np.ndarray, y_nm: np.ndarray) -> np.ndarray:
        """Sum the waves, with the given amplitudes, on a grid of places.

        Args:
            amplitudes: Shaped (..., waves along x, waves along y).
            x_nm, y_nm: The grid's places along each axis.

        Returns:
            The field, (..., x, y). The integral of |field|^2 over one period is the sum of
            |amplitudes|^2.
        """
        along_x = np.exp(-1j * np.outer(x_nm, self.kx[:, 0]))
        along_y = np.exp(-1j * np.outer(self.ky[0], y_nm))
        return along_x @ amplitudes @ along_y / math.sqrt(self.period_nm2)

    def normalized_with_reader(
        self, fields: np.ndarray, partners: np.ndarray, cell_nm: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Scale a field to a power of 1, and find the vector that reads its amplitude.

        The vector lies on this plane and on the next above. It is blind to falling waves.

        Args:
            fields: Each wave's field, (..., waves along x, waves along y).
            partners: Of the same shape, and such that conj(partners) fields is each wave's power.
            cell_nm: The distance between the two planes.

        Returns:
            The scaled `fields`, and the conjugate of the vector, (2, *fields.shape), with the
            lower plane first.
        """
        # This is the phase that each wave gains between the planes, on the grid.
        beta = 2 * np.arcsin(self.kz * cell_nm / 2)
        partners = partners * np.cos(beta / 2)
        norm = math.sqrt((partners.conj() * fields).sum().real)
        lower = partners * np.exp(-1j * beta) / (-2j * np.sin(beta)) / norm
        upper = -lower * np.exp(1j * beta)
        return fields / norm, np.stack([lower, upper])
