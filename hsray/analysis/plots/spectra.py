"""Spectra in dB, with their windows drawn in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsray.analysis.plots import style
from hsray.problems.metrics import Trace

_FLOOR_DB = -70
_MOST_MARKERS = 12


@style.styled()
def spectra(traces: Sequence[Trace], title: str) -> Figure:
    """All paths on one scale, and beside them the lit ones on their own."""
    lit = [number for number, trace in enumerate(traces) if trace.lowest.any()]
    figure, grid = style.panels(1, 2, 3.4, style.WIDTH_IN)
    for axes, shown in zip(grid.flat, (range(len(traces)), lit), strict=True):
        for number in shown:
            _draw(axes, traces[number], number, is_close=shown is lit)
        axes.set(xlabel="Wavelength (nm)", ylabel="Power (dB)")
        axes.locator_params("x", nbins=5)
    grid[0, 0].set_title(title)
    grid[0, 1].set_title("The passbands; dashes mark the windows")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def _draw(axes: Axes, trace: Trace, number: int, is_close: bool) -> None:
    is_shown = trace.lowest > 0 if is_close else np.ones(len(trace.powers), bool)
    is_sparse = len(trace.powers) <= _MOST_MARKERS

    def plot(powers: np.ndarray, where: np.ndarray, **look: Any) -> None:
        decibels = 10 * np.log10(powers.clip(10 ** (_FLOOR_DB / 10)))
        axes.plot(
            trace.wavelengths_nm,
            np.where(where, decibels, np.nan),
            color=style.color(number),
            **look,
        )

    plot(
        trace.powers,
        is_shown,
        label=trace.label,
        marker=style.marker(number // style.COLOR_COUNT) if is_sparse else None,
        ms=3.5,
        # Nothing is known between a few far points.
        ls=":" if is_sparse else "-",
    )
    for bound in (trace.lowest, trace.highest):
        is_bound = is_shown & (bound > 0) & (bound < 1)
        plot(bound, is_bound, ls="--", lw=0.9, marker="_" if is_sparse else None, ms=9)
