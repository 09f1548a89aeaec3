"""Spectra in dB, with their windows drawn in."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from hsray.analysis.plots import style
from hsray.problems.metrics import Trace
from hsray.problems.waveguide.description import ANY_LIGHT
from hsray.problems.waveguide.spectrum import is_switched
from hsray.process.process_settings import Process
from hsray.scoring.assessment import Assessment, Tolerance

_FLOOR_DB = -70
_MOST_MARKERS = 12


@style.styled()
def spectra(found: Assessment) -> Figure:
    is_lit = any(trace.lowest.any() for trace in found.traces)
    figure, (panels,) = style.panels(1, 2 if is_lit else 1, 3.4, style.WIDTH_IN)
    draw_spectra(panels, found, found.verdict.model)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def draw_spectra(panels: np.ndarray, found: Assessment, title: str) -> None:
    """All paths on one scale, and in a second panel the lit ones on their own."""
    traces = found.traces
    bands = found.tolerance.bands if found.tolerance else []
    gaps = _gaps(traces)
    lit = [number for number, trace in enumerate(traces) if trace.lowest.any()]
    for axes, shown in zip(panels, (range(len(traces)), lit), strict=False):
        for number in shown:
            _draw(axes, traces[number], number, gaps, is_close=shown is lit)
            if bands:
                trace, ends = traces[number], _decibels(np.array(bands[number]))
                if shown is lit:
                    ends[:, trace.lowest == 0] = np.nan
                look = {
                    "color": style.color(number),
                    "alpha": 0.2,
                    "lw": 0 if len(trace.powers) > 1 else 6,
                }
                axes.fill_between(
                    *np.insert([trace.wavelengths_nm, *ends], gaps, np.nan, 1), **look
                )
        axes.set(xlabel="Wavelength (nm)", ylabel="Power (dB)")
        axes.locator_params("x", nbins=5)
    panels[0].set_title(f"{title}; shaded over the corners" if bands else title)
    if any((trace.lowest > ANY_LIGHT).any() for trace in traces):
        panels[1].set_title("The passbands; dashes mark the windows")
    elif lit:
        panels[1].set_title("The passbands")


def _gaps(traces: list[Trace]) -> np.ndarray:
    """The places at which a new channel begins. A dense spectrum has no point between two."""
    if not traces or len(traces[0].powers) <= _MOST_MARKERS:
        return np.zeros(0, int)
    lowest, highest = np.array([(trace.lowest, trace.highest) for trace in traces]).transpose(
        1, 2, 0
    )
    return 1 + np.flatnonzero(is_switched(lowest, highest))


def _draw(axes: Axes, trace: Trace, number: int, gaps: np.ndarray, is_close: bool) -> None:
    is_shown = trace.lowest > 0 if is_close else np.ones(len(trace.powers), bool)
    is_sparse = len(trace.powers) <= _MOST_MARKERS

    def plot(powers: np.ndarray, where: np.ndarray, **look: Any) -> None:
        points = [trace.wavelengths_nm, np.where(where, _decibels(powers), np.nan)]
        axes.plot(*np.insert(points, gaps, np.nan, 1), color=style.color(number), **look)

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
        is_bound = is_shown & (bound > ANY_LIGHT) & (bound < 1)
        plot(bound, is_bound, ls="--", lw=0.9, marker="_" if is_sparse else None, ms=9)


def _decibels(powers: np.ndarray) -> np.ndarray:
    return 10 * np.log10(powers.clip(10 ** (_FLOOR_DB / 10)))


@style.styled()
def margin_map(tolerance: Tolerance, process: Process) -> Figure:
    """The least margin of any target over width and thickness, with the process drawn on it."""
    figure, ((axes,),) = style.panels(1, 1, 4.2, 7.6)
    widths_nm, thicknesses_nm, margins = (
        np.array(tolerance.margin_map[key]) for key in ("width_nm", "thickness_nm", "margin")
    )
    # Each side of zero has its own scale, as a miss can be many window widths deep.
    norm = TwoSlopeNorm(0, min(margins.min(), -0.05), max(margins.max(), 0.05))
    image = axes.pcolormesh(
        widths_nm,
        thicknesses_nm,
        margins.T,
        norm=norm,
        cmap="RdBu",
        shading="gouraud",
        rasterized=True,
    )
    ticks = norm.inverse(np.linspace(0, 1, 5))
    figure.colorbar(image, label="Least margin (window widths)", ticks=ticks, format="{x:.2g}")
    if margins.min() < 0 < margins.max():
        axes.contour(widths_nm, thicknesses_nm, margins.T, [0], colors=style.INK, linewidths=1.2)
        axes.plot([], [], color=style.INK, lw=1.2, label="every target just met")
    deviations = process.variation.by_variable if process.variation else {}
    if deviations:
        turn = np.linspace(0, 2 * np.pi, 100)
        for sigmas, dashes in ((1, ":"), (2, "--")):
            across, up = (sigmas * _along(deviations, key) for key in ("width_nm", "thickness_nm"))
            axes.plot(
                across * np.cos(turn),
                up * np.sin(turn),
                dashes,
                color=style.INK,
                lw=1,
                label=f"{sigmas} σ",
                path_effects=[withStroke(linewidth=2, foreground="white", alpha=0.6)],
            )
    for is_met, marker, label in ((True, "o", "corner met"), (False, "X", "corner missed")):
        own = [each["changes"] for each in tolerance.corners if _is_met_at(each) == is_met]
        if own:
            places = ([_along(each, key) for each in own] for key in ("width_nm", "thickness_nm"))
            look = {
                "mfc": "white" if is_met else style.INK,
                "mec": style.INK if is_met else "white",
            }
            axes.plot(*places, marker, ms=8, clip_on=False, zorder=5, label=label, **look)
    axes.set(xlabel="Change of width (nm)", ylabel="Change of thickness (nm)")
    axes.set_title(f"From a model of S that rests on {tolerance.solves} solves")
    axes.grid(False)
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _along(changes: Mapping[str, float], key: str) -> float:
    """The mean change of the variables under this key, as each mask may have its own width."""
    return float(np.mean([v for name, v in changes.items() if name.startswith(key)] or [0]))


def _is_met_at(corner: dict[str, Any]) -> bool:
    return corner["margin"] is not None and corner["margin"] >= 0
