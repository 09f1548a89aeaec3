"""A design's margin over errors of width and thickness, with its process drawn on it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from hsray.analysis.plots import style
from hsray.process.process_settings import Process
from hsray.scoring.assessment import Tolerance


@style.styled()
def margin_map(tolerance: Tolerance, process: Process) -> Figure:
    """Draw the least margin of any target, over changes of width and thickness.

    Args:
        tolerance: The design's `margin_map`, and its margin at each corner.
        process: The process, whose variation is drawn as ellipses if it states any.

    Returns:
        The figure. Blue meets every target, and red misses one.
    """
    figure, axes = style.one_panel(height_in=4.2, width_in=7.6)
    widths_nm = np.array(tolerance.margin_map["width_nm"])
    thicknesses_nm = np.array(tolerance.margin_map["thickness_nm"])
    margins = np.array(tolerance.margin_map["margin"])

    # Each side of zero has its own scale, as a miss can be many window widths deep.
    norm = TwoSlopeNorm(vcenter=0, vmin=min(margins.min(), -0.05), vmax=max(margins.max(), 0.05))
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
        axes.contour(
            widths_nm, thicknesses_nm, margins.T, levels=[0], colors=style.INK, linewidths=1.2
        )
        axes.plot([], [], color=style.INK, lw=1.2, label="every target just met")

    if process.variation and process.variation.by_variable:
        _draw_variation(axes, process.variation.by_variable)
    met = [corner for corner in tolerance.corners if _is_met(corner)]
    missed = [corner for corner in tolerance.corners if not _is_met(corner)]
    _draw_corners(axes, met, label="corner met", marker="o", fill="white", edge=style.INK)
    _draw_corners(axes, missed, label="corner missed", marker="X", fill=style.INK, edge="white")

    axes.set(xlabel="Change of width (nm)", ylabel="Change of thickness (nm)")
    axes.set_title(f"From a model of S that rests on {tolerance.solves} solves")
    axes.grid(False)
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def _draw_variation(axes: Axes, deviations: Mapping[str, float]) -> None:
    """Draw ellipses at one and at two standard deviations of the width and the thickness."""
    angles_rad = np.linspace(0, 2 * np.pi, 100)
    for sigmas, line_style in ((1, ":"), (2, "--")):
        width_nm = sigmas * _mean_change(deviations, "width_nm")
        thickness_nm = sigmas * _mean_change(deviations, "thickness_nm")
        axes.plot(
            width_nm * np.cos(angles_rad),
            thickness_nm * np.sin(angles_rad),
            line_style,
            color=style.INK,
            lw=1,
            label=f"{sigmas} σ",
            path_effects=[withStroke(linewidth=2, foreground="white", alpha=0.6)],
        )


def _draw_corners(
    axes: Axes, corners: list[dict[str, Any]], label: str, marker: str, fill: str, edge: str
) -> None:
    """Mark these entries of `Tolerance.corners`. With none, the legend gets no entry either."""
    if not corners:
        return
    axes.plot(
        [_mean_change(corner["changes"], "width_nm") for corner in corners],
        [_mean_change(corner["changes"], "thickness_nm") for corner in corners],
        marker,
        ms=8,
        mfc=fill,
        mec=edge,
        clip_on=False,
        zorder=5,
        label=label,
    )


def _mean_change(changes: Mapping[str, float], key: str) -> float:
    """Return the mean change of the variables under a key, as each mask may have its own width."""
    values = [change for variable, change in changes.items() if variable.startswith(key)]
    if not values:
        return 0.0
    return float(np.mean(values))


def _is_met(corner: dict[str, Any]) -> bool:
    """Return whether the design could be solved at a corner, and meets every target there."""
    return corner["margin"] is not None and corner["margin"] >= 0
