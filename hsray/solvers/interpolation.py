"""A dense spectrum from a few solves. S is a smooth ratio of polynomials in the frequency."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import AAA

_FIRST_SOLVES = 7
_SOLVES_PER_ROUND = 2
_ROUNDS_THAT_MUST_AGREE = 2


def rational_sweep(
    solve: Callable[[float], np.ndarray],
    wavelengths_nm: Sequence[float],
    tolerance: float,
    exact_nm: Sequence[float] = (),
) -> np.ndarray:
    """Solve a few of the wavelengths, and interpolate the others by rational functions.

    Each entry is fitted by AAA (Nakatsukasa, Sète and Trefethen, arXiv:1612.00337). Solves are
    added until the fits agree everywhere or all are solved. Their order is Leja's, which is the
    same for every design, so that each wavelength's set-up serves them all.

    Args:
        solve: Gives an array, such as S, at one wavelength in nm.
        wavelengths_nm: The wavelengths at which it is wanted.
        tolerance: Two fits agree when no entry differs by this much.
        exact_nm: Those of the wavelengths that must be solved.

    Returns:
        The arrays, stacked along a new first axis, to within about `tolerance`.
    """
    if len(wavelengths_nm) <= _FIRST_SOLVES:
        return np.array([solve(nm) for nm in wavelengths_nm])

    # Each wavelength's place is its frequency, scaled to run from -1 to 1.
    frequencies = 1 / np.array(wavelengths_nm, float)
    places = (frequencies - frequencies.min()) / np.ptp(frequencies) * 2 - 1
    chebyshev_nodes = np.cos(np.linspace(0, np.pi, _FIRST_SOLVES))
    to_solve = {int(abs(places - node).argmin()) for node in chebyshev_nodes}
    to_solve.update(np.flatnonzero(np.isin(wavelengths_nm, exact_nm)).tolist())

    solved: dict[int, np.ndarray] = {}
    fit = None
    agreements = 0
    while to_solve and agreements < _ROUNDS_THAT_MUST_AGREE:
        for index in sorted(to_solve):
            solved[index] = solve(wavelengths_nm[index])
        previous_fit = fit
        fit = _rational_fit(places, solved)
        if previous_fit is not None and abs(fit - previous_fit).max() < tolerance:
            agreements += 1
        else:
            agreements = 0
        to_solve = _next_leja_points(places, list(solved))
    assert fit is not None
    return fit


def _rational_fit(places: np.ndarray, solved: dict[int, np.ndarray]) -> np.ndarray:
    """Return the values at all `places`: those `solved`, by their index, and a fit elsewhere."""
    indices = list(solved)
    samples = np.array(list(solved.values()))
    most_terms = (len(indices) + 1) // 2
    entries = []
    with warnings.catch_warnings(action="ignore"):
        for entry in samples.reshape(len(indices), -1).T:
            rational = AAA(places[indices], entry, rtol=1e-11, max_terms=most_terms, clean_up=False)
            entries.append(rational(places))
    fit = np.array(entries).T.reshape(len(places), *samples.shape[1:])
    fit[indices] = samples
    return fit


def _next_leja_points(places: np.ndarray, solved: list[int]) -> set[int]:
    """Return the indices to solve next: each maximizes the product of distances to all before."""
    chosen: set[int] = set()
    unsolved_count = len(places) - len(solved)
    for _ in range(min(_SOLVES_PER_ROUND, unsolved_count)):
        taken = places[[*solved, *chosen]]
        with np.errstate(divide="ignore"):
            log_distances = np.log(abs(places[:, None] - taken))
        chosen.add(int(log_distances.sum(axis=1).argmax()))
    return chosen
