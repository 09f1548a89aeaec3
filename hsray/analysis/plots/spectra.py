"""Spectra in dB, with their windows drawn in.

A trace is the power along one path through a device. It is lit if its window has a lower bound at
any wavelength, and those wavelengths are its passband.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsray.analysis.plots import style
from hsray.problems.metrics import Trace
from hsray.problems.waveguide.description import ANY_LIGHT
from hsray.problems.waveguide.spectrum import is_switched
from hsray.scoring.assessment import Assessment

_FLOOR_DB = -70
# A spectrum of no more wavelengths than this is sparse, and has a marker at each.
_MOST_MARKERS = 12


@style.styled()
def spectra(assessment: Assessment) -> Figure:
    """Draw a design's spectra as a figure of their own.

    Args:
        assessment: The final design's verdict, traces and tolerance.

    Returns:
        A figure with a panel of all paths, and one of the passbands if any path is lit.
    """
    columns = 1
    if any(_is_lit(trace) for trace in assessment.traces):
        columns = 2
    figure, grid = style.panels(1, columns, height_in=3.4)
    panels = grid[0]
    draw_spectra(panels, assessment, title=assessment.verdict.model)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right upper")
    return figure


def draw_spectra(panels: np.ndarray, assessment: Assessment, title: str) -> None:
    """Draw all paths on one scale, and in a second panel the passbands on their own.

    Args:
        panels: Two axes, shaped (2,). One is enough if no path is lit.
        assessment: The final design's traces, and their bands over the corners if it has any.
        title: The title of the first panel.
    """
    _draw_panel(panels[0], assessment, only_passbands=False)
    if assessment.tolerance and assessment.tolerance.bands:
        title += "; shaded over the corners"
    panels[0].set_title(title)
    if len(panels) == 1:
        return

    _draw_panel(panels[1], assessment, only_passbands=True)
    if any((trace.lowest > ANY_LIGHT).any() for trace in assessment.traces):
        panels[1].set_title("The passbands; dashes mark the windows")
    elif any(_is_lit(trace) for trace in assessment.traces):
        panels[1].set_title("The passbands")


def _draw_panel(axes: Axes, assessment: Assessment, only_passbands: bool) -> None:
    tolerance = assessment.tolerance
    channel_starts = _channel_starts(assessment.traces)
    for number, trace in enumerate(assessment.traces):
        if only_passbands and not _is_lit(trace):
            continue
        if only_passbands:
            is_shown = trace.lowest > 0
        else:
            is_shown = np.ones(len(trace.powers), bool)
        _draw_trace(axes, trace, number, is_shown, channel_starts)
        if tolerance and tolerance.bands:
            band = np.array(tolerance.bands[number])
            _draw_corner_band(axes, trace, band, style.color(number), is_shown, channel_starts)
    axes.set(xlabel="Wavelength (nm)", ylabel="Power (dB)")
    axes.locator_params("x", nbins=5)


def _draw_trace(
    axes: Axes, trace: Trace, number: int, is_shown: np.ndarray, channel_starts: np.ndarray
) -> None:
    """Draw one path's power where `is_shown`, and its window's bounds as dashes."""

    def plot(powers: np.ndarray, where: np.ndarray, **line_options: Any) -> None:
        """Draw these powers in dB, at the wavelengths that `where` marks."""
        powers_db = np.where(where, _decibels(powers), np.nan)
        x, y = _broken_between_channels([trace.wavelengths_nm, powers_db], channel_starts)
        axes.plot(x, y, color=style.color(number), **line_options)

    if len(trace.powers) <= _MOST_MARKERS:
        # Nothing is known between a few far points.
        line_style = ":"
        # The marker changes each time that the colours start again.
        marker = style.marker(number // style.COLOR_COUNT)
        bound_marker = "_"
    else:
        line_style = "-"
        marker = None
        bound_marker = None
    plot(trace.powers, is_shown, label=trace.label, ls=line_style, marker=marker, ms=3.5)
    for bound in (trace.lowest, trace.highest):
        is_a_bound = (bound > ANY_LIGHT) & (bound < 1)
        plot(bound, is_shown & is_a_bound, ls="--", lw=0.9, marker=bound_marker, ms=9)


def _draw_corner_band(
    axes: Axes,
    trace: Trace,
    band: np.ndarray,
    color: str,
    is_shown: np.ndarray,
    channel_starts: np.ndarray,
) -> None:
    """Shade `band`: a path's lowest and highest power over the corners, (2, wavelengths)."""
    low_db, high_db = np.where(is_shown, _decibels(band), np.nan)
    line_width = 0
    if len(trace.powers) == 1:
        # At one wavelength the band has no area, and only its edge shows.
        line_width = 6
    x, low, high = _broken_between_channels([trace.wavelengths_nm, low_db, high_db], channel_starts)
    axes.fill_between(x, low, high, color=color, alpha=0.2, lw=line_width)


def _is_lit(trace: Trace) -> bool:
    return bool(trace.lowest.any())


def _channel_starts(traces: list[Trace]) -> np.ndarray:
    """Return the indices of the wavelengths at which a new channel begins.

    A dense spectrum has no point between two channels, so no line may join them. A sparse one is
    drawn dotted throughout, and gets no indices.
    """
    if not traces or len(traces[0].powers) <= _MOST_MARKERS:
        return np.zeros(0, int)
    lowest = np.column_stack([trace.lowest for trace in traces])
    highest = np.column_stack([trace.highest for trace in traces])
    return 1 + np.flatnonzero(is_switched(lowest, highest))


def _broken_between_channels(rows: list[np.ndarray], channel_starts: np.ndarray) -> np.ndarray:
    """Return these rows with a NaN before each new channel, at which matplotlib breaks a line."""
    return np.insert(rows, channel_starts, np.nan, axis=1)


def _decibels(powers: np.ndarray) -> np.ndarray:
    return 10 * np.log10(powers.clip(min=10 ** (_FLOOR_DB / 10)))
