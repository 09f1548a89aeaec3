"""A model of complex S on any chip of a process, from a few solves.

Powers are far from smooth in a process's variables, as a reflection passes through zero. S is
smooth once the phase that all ports share is taken out. So S is interpolated, by a polynomial of
the second degree plus a quintic spline that passes through every solve. That is also a kriging
model, and so tells how unsure it is at each chip.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import combinations, combinations_with_replacement

import numpy as np
from scipy.spatial.distance import cdist

from hsray.problems.scores import Spectrum
from hsray.problems.waveguide.description import Device
from hsray.problems.waveguide.target_scores import Standings, worst_standings
from hsray.process.corners import AS_DRAWN, Corner

#: In a process with no variation, a corner counts as this many standard deviations.
CORNER_SIGMAS = 3.0
# The solves of the fit lie this many standard deviations from the design as drawn.
_FITTED_SIGMAS = 2.0
_CHIPS_AT_ONCE = 256
# A solve whose weight in the spline is below this only serves to settle the polynomial.
_LEAST_SPLINE_WEIGHT = 1e-9


class ResponseModel:
    """A model that predicts S on any chip, and learns from each solve that it is given.

    A `place` describes one chip. It is a vector with the change of each variable, in units of that
    variable's entry in `scales`. So the design as drawn lies at the origin.
    """

    def __init__(
        self,
        device: Device,
        scales: Mapping[str, float],
        as_drawn: Spectrum,
        solve: Callable[[Corner], Spectrum],
    ) -> None:
        """Start from the design as drawn. `fitted_model` adds the solves that a prediction needs.

        Args:
            device: The device's settings, whose targets the model scores.
            scales: One standard deviation of each variable, by name and in that variable's unit.
            as_drawn: S of the design as drawn. The model predicts on its wavelengths.
            solve: Returns S at a corner.
        """
        self.scales = scales
        #: Where it has been solved, shaped (solves, variables).
        self.places = np.zeros((1, len(scales)))
        self._device = device
        self._as_drawn = as_drawn
        self._solve = solve
        self._responses = [as_drawn.scattering]

    def add(self, corner: Corner, spectrum: Spectrum) -> None:
        """Learn from a solve, unless it changes a variable that the model lacks."""
        if dict(corner.changes).keys() <= self.scales.keys():
            place = [corner[name] / scale for name, scale in self.scales.items()]
            self.places = np.vstack([self.places, place])
            self._responses.append(self._aligned(spectrum))

    def learn_at(self, place: np.ndarray) -> None:
        """Solve the chip at a place, and learn from it."""
        corner = self._corner_at(place)
        self.add(corner, self._solve(corner))

    def solved_margins(self, place: np.ndarray) -> np.ndarray:
        """Solve one chip without learning from it, and return each target's margin."""
        spectrum = self._solve(self._corner_at(place))
        chip = Spectrum(spectrum.wavelengths_nm, spectrum.scattering[None])
        return worst_standings(self._device, chip).margins[0]

    def lacks(self, place: np.ndarray) -> bool:
        """Return whether a solve there would settle a term of the polynomial that is still open."""
        known = _quadratic_terms(self.places)
        more = _quadratic_terms(np.vstack([self.places, place]))
        return bool(np.linalg.matrix_rank(more, tol=1e-6) > np.linalg.matrix_rank(known, tol=1e-6))

    def targets_at(self, places: np.ndarray) -> Standings:
        """Predict how each target fares on some chips.

        Args:
            places: The chips, shaped (chips, variables).

        Returns:
            Each target's value, margin and slack at its worst wavelength, shaped (chips, targets).
        """
        weights = self._basis(places) @ self._inverse()[:, : len(self.places)]
        return self._standings(weights)

    def covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return how the model's errors at two sets of places go together, up to a common factor.

        Args:
            first: Places, shaped (m, variables).
            second: Places, shaped (n, variables).

        Returns:
            The kriging covariance k(x, y) - b(x)' A^-1 b(y), shaped (m, n). Here k is the spline's
            kernel, b is `_basis`, and A^-1 is `_inverse`.
        """
        explained = self._basis(first) @ self._inverse() @ self._basis(second).T
        return _spline(first, second) - explained

    def spread_at(self, places: np.ndarray) -> np.ndarray:
        """Return how unsure the model is at each place, up to a factor. It is 0 at a solve."""
        basis = self._basis(places)
        variances = -(basis @ self._inverse() * basis).sum(axis=1)
        return np.sqrt(variances.clip(0))

    def error_scales(self) -> np.ndarray:
        """Return, for each target, the factor that turns `spread_at` into the error of its slack.

        Each solve is left out in turn, and predicted from the others (Rippa, 1999).
        """
        count = len(self.places)
        inverse = self._inverse()[:count, :count]
        diagonal = inverse.diagonal()
        is_testable = diagonal > _LEAST_SPLINE_WEIGHT
        solved = np.eye(count)[is_testable]
        left_out = solved - inverse[is_testable] / diagonal[is_testable, None]
        errors = self._standings(left_out).slacks - self._standings(solved).slacks
        scaled_errors = errors * np.sqrt(diagonal[is_testable, None])
        return np.sqrt(np.mean(scaled_errors**2, axis=0))

    def _corner_at(self, place: np.ndarray) -> Corner:
        changes = place * list(self.scales.values())
        return Corner.of(dict(zip(self.scales, changes, strict=True)))

    def _basis(self, places: np.ndarray) -> np.ndarray:
        """Return each solve's spline and each quadratic term; (places, solves + terms)."""
        return np.hstack([_spline(places, self.places), _quadratic_terms(places)])

    def _inverse(self) -> np.ndarray:
        """Invert the system that makes the model pass through every solve."""
        terms = _quadratic_terms(self.places)
        term_count = terms.shape[1]
        side_conditions = np.hstack([terms.T, np.zeros((term_count, term_count))])
        return np.linalg.inv(np.vstack([self._basis(self.places), side_conditions]))

    def _standings(self, weights: np.ndarray) -> Standings:
        """Score the chips whose S is a sum of the solves, with `weights` shaped (chips, solves)."""
        responses = np.array(self._responses)
        parts = []
        batch_count = math.ceil(len(weights) / _CHIPS_AT_ONCE)
        for batch in np.array_split(weights, batch_count):
            scattering = np.tensordot(batch, responses, axes=1)
            chips = Spectrum(self._as_drawn.wavelengths_nm, scattering)
            parts.append(worst_standings(self._device, chips))
        return Standings(*np.concatenate(parts, axis=1))

    def _aligned(self, spectrum: Spectrum) -> np.ndarray:
        """Return S on the wavelengths of the design as drawn, and with its common phase."""
        wavelengths_nm, drawn = self._as_drawn
        resampled = partial(np.interp, wavelengths_nm, spectrum.wavelengths_nm)
        scattering = np.apply_along_axis(resampled, 0, spectrum.scattering)
        overlap = (drawn.conj() * scattering).sum(axis=1, keepdims=True)
        return scattering * np.exp(-1j * np.angle(overlap))


def fitted_model(
    device: Device, solved: Mapping[Corner, Spectrum], solve: Callable[[Corner], Spectrum]
) -> ResponseModel:
    """Fit the model over the process's variation, or else over its corners.

    Args:
        device: The device's settings, which must have a process.
        solved: S at the corners that are already solved, the design as drawn among them.
        solve: Returns S at a corner. The fit calls it only for what the polynomial still lacks.

    Returns:
        A model whose quadratic is fully determined.
    """
    process = device.process
    assert process is not None
    scales = process.deviations
    if not scales and process.corners:
        scales = {name: nm / CORNER_SIGMAS for name, nm in process.corners.by_variable.items()}
    model = ResponseModel(device, scales, solved[AS_DRAWN], solve)
    for corner, spectrum in solved.items():
        if corner != AS_DRAWN:
            model.add(corner, spectrum)
    for place in _fitting_places(len(scales)):
        if model.lacks(place):
            model.learn_at(place)
    return model


def _fitting_places(variables: int) -> Iterator[np.ndarray]:
    """Yield places that determine a quadratic: both ways on each axis, and between each two."""
    axes = _FITTED_SIGMAS * np.eye(variables)
    for axis in axes:
        for sign in (1, -1):
            yield sign * axis
    for first, second in combinations(axes, 2):
        yield (first + second) / math.sqrt(2)


def _spline(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the quintic kernel, -|x - y|^5, between each place of one set and each of another."""
    return -(cdist(first, second) ** 5)


def _quadratic_terms(places: np.ndarray) -> np.ndarray:
    """Return 1, each variable, and each product of two; shaped (places, terms)."""
    columns = [np.ones(len(places)), *places.T]
    return np.array([a * b for a, b in combinations_with_replacement(columns, 2)]).T
