"""A dense spectrum from a few solves. S is a smooth ratio of polynomials in the frequency."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import AAA

_FIRST_SOLVES, _SOLVES_PER_ROUND = 7, 2
_ROUNDS_THAT_MUST_AGREE = 2


def rational_sweep(
    solve: Callable[[float], np.ndarray],
    wavelengths_nm: Sequence[float],
    tolerance: float,
    exact_nm: Sequence[float] = (),
) -> np.ndarray:
    """`solve` at every wavelength, stacked, to within about `tolerance`, and exactly at `exact_nm`.

    Each entry is fitted by AAA (Nakatsukasa, Sète and Trefethen, arXiv:1612.00337). Solves are
    added until the fits agree everywhere or all are solved. Their order is Leja's, which is the
    same for every design, so that each wavelength's set-up serves them all.
    """
    if len(wavelengths_nm) <= _FIRST_SOLVES:
        return np.array([solve(nm) for nm in wavelengths_nm])
    frequency = 1 / np.array(wavelengths_nm, float)
    place = (frequency - frequency.min()) / np.ptp(frequency) * 2 - 1
    nodes = np.cos(np.linspace(0, np.pi, _FIRST_SOLVES))
    wanted = {int(abs(place - node).argmin()) for node in nodes}
    wanted |= set(np.flatnonzero(np.isin(wavelengths_nm, exact_nm)).tolist())
    solved: dict[int, np.ndarray] = {}
    fit, agreements = None, 0
    while wanted and agreements < _ROUNDS_THAT_MUST_AGREE:
        solved |= {index: solve(wavelengths_nm[index]) for index in sorted(wanted)}
        known, samples = list(solved), np.array(list(solved.values()))
        before, fit = fit, _fitted(place[known], samples, place)
        fit[known] = samples
        change = (
            np.ones(len(place))
            if before is None
            else abs(fit - before).reshape(len(place), -1).max(axis=1)
        )
        agreements = agreements + 1 if change.max() < tolerance else 0
        wanted = set()
        for _ in range(min(_SOLVES_PER_ROUND, len(place) - len(known))):
            with np.errstate(divide="ignore"):
                distances = np.log(abs(place[:, None] - place[[*known, *wanted]]))
            wanted.add(int(distances.sum(axis=1).argmax()))
    assert fit is not None
    return fit


def _fitted(known: np.ndarray, samples: np.ndarray, places: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        entries = [
            AAA(known, entry, rtol=1e-11, max_terms=(len(known) + 1) // 2, clean_up=False)(places)
            for entry in samples.reshape(len(known), -1).T
        ]
    return np.array(entries).T.reshape(len(places), *samples.shape[1:])
