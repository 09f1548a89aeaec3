"""A Fourier basis for the fields, reduced to the part that the incident wave can excite.

A label (m, n) stands for function m along x times function n along y; `basis_functions` defines
them. They are sines and cosines along an axis with no tilt. At normal incidence every matrix of a
lossless layer is therefore real, whether or not the pattern has a symmetry.

The transverse field has two descriptions of the same size. Its *components* are the coefficients
of Ex and then Ey, in which the permittivity is simple. Its *waves* are p and s plane waves, which
a uniform medium does not mix.
"""

import math
from functools import lru_cache

import numpy as np
import torch

from hsray.solvers.rcwa.basis_functions import AxisFunctions
from hsray.solvers.rcwa.fourier_truncation import kept_orders
from hsray.solvers.rcwa.grating import Grating
from hsray.solvers.rcwa.parities import EVEN, ODD, GratingSymmetry, ParitySpace, field_parities

#: One function of Ex or Ey, as (axis of the field, m, n).
_Component = tuple[int, int, int]

_X = 0
_Y = 1
# A function is uniform if its wavenumber along both axes is below this many steps.
_NO_WAVENUMBER = 1e-12


def basis_for(
    grating: Grating, pixels: tuple[int, ...], symmetry: GratingSymmetry, device: torch.device
) -> "Basis":
    """Return the basis for one solve. Solves that need the same one share it.

    Args:
        grating: It gives the orders, and the direction and polarization of the light.
        pixels: The shape of the pattern, (x, y).
        symmetry: The symmetry that the pattern and the light share.
        device: Where the basis keeps its tensors.
    """
    steps = grating.periods_nm[0] / grating.periods_nm
    shifts = grating.tilt * grating.periods_nm / grating.wavelength_nm
    # With no symmetry, one basis serves every polarization.
    is_y_polarized = symmetry != "none" and grating.field_direction[_X] == 0
    return _cached_basis(
        terms=grating.terms,
        aspect=grating.aspect,
        steps=tuple(steps),
        shifts=tuple(shifts),
        pixels=pixels,
        symmetry=symmetry,
        is_y_polarized=is_y_polarized,
        square_pixels=grating.square_pixels,
        device=device,
    )


class Basis:
    """The spaces of Ex, Ey and Ez, and the plane waves that span the transverse field.

    The waves come in this order: p waves (the gradient of a function of Ez's space), s waves
    (the same turned by 90 degrees, of Hz's space), then the uniform fields along x and y.

    Attributes:
        is_real: Whether all the functions are real, as they are at normal incidence.
        x_space, y_space, z_space: The parities of the functions that Ex, Ey and Ez may hold.
        wave_labels: The label (m, n) of each wave, shaped (waves, 2).
        p_count: The number of p waves.
        from_waves: The sparse unitary matrix from the waves' amplitudes to the components.
        to_waves: Its inverse.
    """

    def __init__(
        self,
        terms: int,
        aspect: float,
        steps: tuple[float, float],
        shifts: tuple[float, float],
        pixels: tuple[int, ...],
        symmetry: GratingSymmetry,
        is_y_polarized: bool,
        square_pixels: bool,
        device: torch.device,
    ) -> None:
        """Build the tables that depend on neither the pattern's values nor the layer's thickness.

        Args:
            terms: The most orders to keep.
            aspect: The shape of the truncation, as in `kept_orders`.
            steps: The wavenumber between neighbouring orders along x and y, in any one unit.
            shifts: The incident wave's wavenumber along x and y, in those steps.
            pixels: The shape of the pattern, (x, y).
            symmetry: The symmetry that the pattern and the light share.
            is_y_polarized: Whether the incident E lies along y. Only mirrors make that matter.
            square_pixels: Whether a pixel is a uniform rectangle, or a sample at its centre.
            device: Where to keep the tensors.
        """
        self.device = device
        self.is_real = not any(shifts)
        self._shifts = shifts
        self._orders = kept_orders(terms, aspect)
        self._reaches = self._orders.max(axis=0)
        self._axes = [
            AxisFunctions(reach=self._reaches[axis], step=steps[axis], shift=shifts[axis])
            for axis in (_X, _Y)
        ]

        if is_y_polarized:
            self.x_space = field_parities(symmetry, (ODD, ODD))
            self.y_space = field_parities(symmetry, (EVEN, EVEN))
            self.z_space = field_parities(symmetry, (EVEN, ODD))
            hz_space = field_parities(symmetry, (ODD, EVEN))
        else:
            self.x_space = field_parities(symmetry, (EVEN, EVEN))
            self.y_space = field_parities(symmetry, (ODD, ODD))
            self.z_space = field_parities(symmetry, (ODD, EVEN))
            hz_space = field_parities(symmetry, (EVEN, ODD))

        self._components: list[_Component] = []
        for axis, space in ((_X, self.x_space), (_Y, self.y_space)):
            self._components += [(axis, m, n) for m, n in self._labels(space).tolist()]

        p_labels = self._varying_labels(self.z_space)
        s_labels = self._varying_labels(hz_space)
        components = np.array(self._components)
        uniform_components = components[self._is_uniform(components[:, 1:])]
        self.wave_labels = np.concatenate([p_labels, s_labels, uniform_components[:, 1:]])
        self.p_count = len(p_labels)
        self.from_waves = self._waves_to_components(p_labels, s_labels, uniform_components)
        self.to_waves = self.from_waves.T.conj().coalesce()

        # The tables of `moments` and `matrix`.
        self._pair_products = []
        self._row_of_pair = []
        for functions, count in zip(self._axes, pixels, strict=True):
            products, row_of_pair = functions.pair_products(count, square_pixels)
            self._pair_products.append(self._tensor(products))
            self._row_of_pair.append(row_of_pair)
        self._moment_indices: dict[tuple[ParitySpace, ParitySpace], torch.Tensor] = {}

        # The tables of `order_powers`, which lays the waves out in a plane for each polarization:
        # plane 0 for p waves and a uniform Ex, and plane 1 for s waves and a uniform Ey.
        self._to_exponentials = [self._tensor(each.to_exponentials()) for each in self._axes]
        planes = np.array(
            [0] * len(p_labels) + [1] * len(s_labels) + uniform_components[:, 0].tolist()
        )
        self._wave_indices = self._tensor(np.vstack([planes, (self.wave_labels + self._reaches).T]))
        self._order_indices = self._tensor((self._orders + self._reaches).T)

    def incident(self, direction: np.ndarray) -> torch.Tensor:
        """Return the waves' amplitudes for a field that lies wholly in the zeroth order.

        Args:
            direction: The field's (Ex, Ey).

        Returns:
            Complex amplitudes, shaped (waves,).
        """
        field = np.zeros(len(self._components))
        for row, (axis, m, n) in enumerate(self._components):
            if m == 0 and n == 0:
                field[row] = direction[axis]
        amplitudes = self.to_waves @ self._tensor(field).to(self.to_waves.dtype)
        return amplitudes + 0j

    def moments(self, pattern: torch.Tensor) -> torch.Tensor:
        """Return the mean of a pattern times every product of two functions.

        Args:
            pattern: A value for each pixel, shaped (x, y).

        Returns:
            The means, shaped (products along x, products along y). `matrix` arranges them.
        """
        along_x, along_y = self._pair_products
        if pattern.is_complex() or not self.is_real:
            along_x = along_x + 0j
            pattern = pattern + 0j
            along_y = along_y + 0j
        return along_x @ pattern @ along_y.T

    def matrix(
        self, moments: torch.Tensor, rows: ParitySpace, columns: ParitySpace
    ) -> torch.Tensor:
        """Return the matrix that multiplies a field by a pattern, by Laurent's rule.

        Entry (i, j) is the mean over the period of conj(function i) * pattern * function j.

        Args:
            moments: What `moments` returns for the pattern.
            rows: The space of the product.
            columns: The space of the field.

        Returns:
            A matrix shaped (functions in `rows`, functions in `columns`).
        """
        if (rows, columns) not in self._moment_indices:
            row_m, row_n = (self._labels(rows) + self._reaches).T
            column_m, column_n = (self._labels(columns) + self._reaches).T
            along_x = self._row_of_pair[_X][np.ix_(row_m, column_m)]
            along_y = self._row_of_pair[_Y][np.ix_(row_n, column_n)]
            self._moment_indices[rows, columns] = self._tensor(along_x * moments.shape[1] + along_y)
        indices = self._moment_indices[rows, columns]
        return moments.flatten().gather(0, indices.flatten()).view(indices.shape)

    def order_powers(self, amplitudes: torch.Tensor) -> torch.Tensor:
        """Return the squared magnitude in each kept order, summed over both polarizations.

        Args:
            amplitudes: The waves' complex amplitudes, shaped (waves,).

        Returns:
            A real tensor shaped (orders,), in the sequence of `kept_orders`.
        """
        planes = amplitudes.new_zeros(2, *(2 * self._reaches + 1))
        planes = planes.index_put(tuple(self._wave_indices), amplitudes)
        spectrum = self._to_exponentials[_X] @ planes @ self._to_exponentials[_Y].T
        powers = (spectrum.real**2 + spectrum.imag**2).sum(dim=0)
        return powers[self._order_indices[_X], self._order_indices[_Y]]

    def _is_uniform(self, labels: np.ndarray) -> np.ndarray:
        """Return whether each of the rows (m, n) stands for a constant."""
        return abs(labels + self._shifts).max(axis=1, initial=0) < _NO_WAVENUMBER

    def _labels(self, space: ParitySpace) -> np.ndarray:
        """Return the labels of a space's functions, as rows (m, n).

        A constant comes last, so that Ez's other functions line up with the p waves.
        """
        # A negative label is a sine, which is odd.
        is_in_space = [(m < 0, n < 0) in space for m, n in self._orders.tolist()]
        labels = self._orders[is_in_space]
        return labels[np.argsort(self._is_uniform(labels), kind="stable")]

    def _varying_labels(self, space: ParitySpace) -> np.ndarray:
        """Return a space's labels without the constant, which has no gradient to make a wave."""
        labels = self._labels(space)
        return labels[~self._is_uniform(labels)]

    def _p_wave(self, m: int, n: int) -> dict[_Component, complex]:
        """Return the components of (Ex, Ey) = (df/dx, df/dy), for the function f = (m, n)."""
        other_m, slope_x = self._axes[_X].derivative(m)
        other_n, slope_y = self._axes[_Y].derivative(n)
        return {(_X, other_m, n): slope_x, (_Y, m, other_n): slope_y}

    def _s_wave(self, m: int, n: int) -> dict[_Component, complex]:
        """Return the components of (Ex, Ey) = (-df/dy, df/dx), for the function f = (m, n)."""
        other_m, slope_x = self._axes[_X].derivative(m)
        other_n, slope_y = self._axes[_Y].derivative(n)
        return {(_X, m, other_n): -slope_y, (_Y, other_m, n): slope_x}

    def _waves_to_components(
        self, p_labels: np.ndarray, s_labels: np.ndarray, uniform_components: np.ndarray
    ) -> torch.Tensor:
        """Return the sparse matrix whose columns are the waves' components, at a length of 1."""
        waves = [self._p_wave(m, n) for m, n in p_labels.tolist()]
        waves += [self._s_wave(m, n) for m, n in s_labels.tolist()]
        waves += [{(axis, m, n): 1.0} for axis, m, n in uniform_components.tolist()]

        row_of = {component: row for row, component in enumerate(self._components)}
        rows = []
        columns = []
        values = []
        for column, wave in enumerate(waves):
            length = math.hypot(*map(abs, wave.values()))
            for component, weight in wave.items():
                if weight:
                    rows.append(row_of[component])
                    columns.append(column)
                    values.append(weight / length)

        if self.is_real:
            entries = np.array(values, float)
        else:
            entries = np.array(values, complex)
        return torch.sparse_coo_tensor(
            indices=self._tensor(np.array([rows, columns])),
            values=self._tensor(entries),
            size=(len(waves), len(waves)),
            check_invariants=True,
        ).coalesce()

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(array, device=self.device)


# A tilted wave has a basis of its own at each wavelength and angle.
_cached_basis = lru_cache(maxsize=32)(Basis)
