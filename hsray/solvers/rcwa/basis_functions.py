"""The one-dimensional Fourier functions, whose products along x and y make up a basis.

Each function has a whole number m as its label, from -reach to reach. Here x is a phase: it runs
over 2 pi in one period, and is 0 at the period's centre.

    On an axis with no tilt:    cos(m x) for m >= 0, and sin(|m| x) for m < 0.
    On a tilted axis:           exp(i (m + shift) x).

Each is scaled to a mean square of 1. With no tilt, the derivative of function m is -m times
function -m.
"""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class AxisFunctions:
    """The Fourier functions along one axis. Order m has a wavenumber of (m + shift) * step."""

    #: The highest label.
    reach: int
    #: The wavenumber between neighbouring orders, in any unit that both axes share.
    step: float
    #: The incident wave's wavenumber along this axis, in steps.
    shift: float

    @property
    def is_tilted(self) -> bool:
        """Whether the functions are complex exponentials, and not sines and cosines."""
        return bool(self.shift)

    def derivative(self, label: int) -> tuple[int, complex]:
        """Return a function's derivative, as the label of a function and the factor before it."""
        if self.is_tilted:
            return label, 1j * (label + self.shift) * self.step
        return -label, -label * self.step

    def pair_products(self, pixels: int, square_pixels: bool) -> tuple[np.ndarray, np.ndarray]:
        """Tabulate each distinct product of one function's conjugate with another function.

        Args:
            pixels: The number of pixels in a period along this axis.
            square_pixels: Whether to take a product's mean over each pixel, in place of its
                value at the pixel's centre.

        Returns:
            The products, shaped (distinct products, pixels). They are divided by `pixels`, so
            that a row times a pattern is a mean over the period.
            The row that holds each pair, indexed [conjugated label + reach, other label + reach].
        """
        reach = self.reach
        labels = np.arange(-reach, reach + 1)[:, None]
        phase = 2 * np.pi * ((np.arange(pixels) + 0.5) / pixels - 0.5)
        if self.is_tilted:
            # A product of exponentials depends only on the difference of the two labels.
            differences = np.arange(-2 * reach, 2 * reach + 1)[:, None]
            products = np.exp(1j * differences * phase)
            row_of_pair = labels.T - labels + 2 * reach
        else:
            functions = np.where(labels < 0, np.sin(-labels * phase), np.cos(labels * phase))
            functions *= np.where(labels == 0, 1, math.sqrt(2))
            # A product of real functions is the same in either order.
            first, second = np.triu_indices(len(labels))
            products = functions[first] * functions[second]
            row_of_pair = np.empty((len(labels), len(labels)), int)
            row_of_pair[first, second] = np.arange(len(first))
            row_of_pair[second, first] = np.arange(len(first))

        if square_pixels:
            # Over a pixel, the mean of harmonic k is its central value times sinc(k / pixels).
            products = np.fft.ifft(np.fft.fft(products) * np.sinc(np.fft.fftfreq(pixels)))
            if not self.is_tilted:
                products = products.real
        return products / pixels, row_of_pair

    def to_exponentials(self) -> np.ndarray:
        """Return the matrix from the coefficients of these functions to those of the orders.

        Returns:
            A complex matrix, indexed [order + reach, label + reach].
        """
        order, label = np.mgrid[-self.reach : self.reach + 1, -self.reach : self.reach + 1]
        if self.is_tilted:
            return (order == label) + 0j
        # By Euler's formula, a sine or a cosine holds only the orders m and -m.
        phase_factor = np.where(label < 0, -1j * np.sign(order), 1)
        norm = np.where(label == 0, 1, math.sqrt(2))
        return phase_factor / norm * (abs(order) == abs(label))
