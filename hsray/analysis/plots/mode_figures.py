"""A process's cross-section, and the modes of a guide in it. Heights start at the lowest film."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from hsray.analysis.plots import style
from hsray.geometry.guides import Guide
from hsray.process.materials import Material
from hsray.process.process_settings import Process
from hsray.process.stack import Layer, Stack
from hsray.solvers.fdtd.modes import Mode, Section

_FILLS = [style.INK, style.BLUE, style.GREEN, style.PURPLE]
_CLADDING, _AIR = "#dfe8f1", "white"
# A layer that is drawn thinner than it is, and each half-space, over the height of the core.
_OUTER_SHARE = 0.55


@style.styled()
def cross_section_figure(process: Process, title: str, width_nm: float) -> Figure:
    """A guide on every mask. Each mask that another stands on is drawn wider."""
    stack = process.stack
    widths_nm = dict.fromkeys(stack.masks, width_nm)
    for mask, other, _, kind in reversed(process.relations):
        if kind == "support":
            widths_nm[other] = widths_nm[mask] + width_nm
    outer_nm = _OUTER_SHARE * 2 * stack.faces_nm[stack.core.stop]
    is_core = [place in range(len(stack.layers))[stack.core] for place in range(len(stack.layers))]
    shown_nm = [
        layer.thickness_nm if own else min(layer.thickness_nm, outer_nm)
        for layer, own in zip(stack.layers, is_core, strict=True)
    ]
    faces_nm, half_nm = np.cumsum([0, *shown_nm]), 0.5 * max(widths_nm.values()) + 0.7 * width_nm
    figure, ((axes,),) = style.panels(1, 1, 3.6)
    cores = [*dict.fromkeys(each.material for each in (*stack.layers[stack.core], stack.layers[0]))]

    def fill(material: Material) -> str:
        if material.index_at(1550) < 1.8 and material not in (
            stack.layers[n].material for n in stack.patterned
        ):
            return _AIR if material.index_at(1550) < 1.01 else _CLADDING
        return _FILLS[cores.index(material) % len(_FILLS)] if material in cores else style.GRAY

    def label(height_nm: float, text: str) -> None:
        line = {"arrowstyle": "-", "color": style.GRAY, "lw": 0.7}
        axes.annotate(
            text,
            (half_nm, height_nm),
            (14, 0),
            textcoords="offset points",
            va="center",
            arrowprops=line,
        )

    axes.axhspan(0, faces_nm[-1] + outer_nm, color=fill(stack.cladding), lw=0)
    axes.axhspan(-outer_nm, 0, color=fill(stack.substrate), lw=0)
    label(faces_nm[-1] + 0.6 * outer_nm, f"Cladding: {stack.cladding}")
    label(-outer_nm / 2, f"Substrate: {stack.substrate}")
    for layer, (low_nm, high_nm) in zip(stack.layers, pairwise(faces_nm), strict=True):
        text = f"{layer.thickness_nm:g} nm of {layer.material}"
        if high_nm - low_nm < layer.thickness_nm - 1e-6:
            text += " (not to scale)"
        if layer.mask:
            corners = _trapezoid(layer, widths_nm[layer.mask], low_nm)
            axes.add_patch(Polygon(corners, fc=fill(layer.material), lw=0))
            text += f", mask '{layer.mask}' on {process.mask_layers[layer.mask]}"
            text += f", walls at {layer.wall_deg:g}°" if layer.wall_deg else ""
        else:
            axes.axhspan(low_nm, high_nm, color=fill(layer.material), lw=0)
        label((low_nm + high_nm) / 2, text)
    top_nm = faces_nm[stack.patterned[-1] + 1] + 0.25 * outer_nm
    arrow = {"arrowstyle": "<->", "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (-width_nm / 2, top_nm), (width_nm / 2, top_nm), arrowprops=arrow)
    axes.text(0, top_nm, f"{width_nm:g} nm as drawn", ha="center", va="bottom")
    axes.set(xlim=(-half_nm, half_nm), ylim=(-outer_nm, faces_nm[-1] + outer_nm), title=title)
    axes.set_aspect("equal", anchor="W")
    axes.set_axis_off()
    return figure


@style.styled()
def mode_figure(
    process: Process,
    strips: Sequence[Guide],
    table: pd.DataFrame,
    fields: Sequence[tuple[Section, Mode]],
) -> Figure:
    """The fields of the table's last point, under its curves if it has several."""
    swept = [key for key in ("width_nm", "wavelength_nm") if table[key].nunique() > 1]
    rows, columns = style.grid_shape(len(fields))
    figure = style.StyledFigure(
        figsize=(style.WIDTH_IN, 3 * bool(swept) + 2.6 * rows), layout="constrained"
    )
    parts = figure.subfigures(1 + bool(swept), 1, squeeze=False)[:, 0]
    if swept:
        _draw_curves(parts[0].subplots(1, 3), table, swept)
    last = table.tail(len(fields))
    parts[-1].suptitle(
        "|E| across a guide {width_nm:g} nm wide, at {wavelength_nm:g} nm".format(**last.iloc[0]),
        x=0.01,
        ha="left",
        size=9.5,
    )
    panels = list(parts[-1].subplots(rows, columns, squeeze=False).flat)
    for axes, row, (section, mode) in zip(panels, last.itertuples(), fields, strict=False):
        _draw_field(axes, process.stack, strips, section, mode)
        axes.set_title(f"{row.name}: index {row.effective_index:.4f}, {row.te_fraction:.0%} TE")
    for axes in panels[len(fields) :]:
        axes.set_visible(False)
    return figure


def _draw_curves(panels: Sequence[Axes], table: pd.DataFrame, swept: list[str]) -> None:
    names = list(dict.fromkeys(table["name"]))
    labels = {
        "effective_index": "Effective index",
        "group_index": "Group index",
        "te_fraction": "TE fraction",
    }
    for axes, (column, label) in zip(panels, labels.items(), strict=True):
        for _, curve in table.groupby(["name", *swept[1:]], sort=False):
            number = names.index(name := curve["name"].iloc[0])
            is_named = name in axes.get_legend_handles_labels()[1]
            look: dict[str, Any] = {
                "color": style.color(number),
                "marker": style.marker(number),
                "ms": 3,
            }
            axes.plot(curve[swept[0]], curve[column], label=None if is_named else name, **look)
        axes.set(xlabel=swept[0].removesuffix("_nm").capitalize() + " (nm)", ylabel=label)
    panels[-1].legend()


def _draw_field(
    axes: Axes, stack: Stack, strips: Sequence[Guide], section: Section, mode: Mode
) -> None:
    size, z_nm = np.hypot(*mode.electric), section.z.nodes_nm
    if section.z_parity:
        size, z_nm = np.hstack([size[:, ::-1], size]), np.append(-z_nm[:0:-1], z_nm)
    t_nm, floor_nm = section.t.nodes_nm, stack.faces_nm[stack.films[0][0]]
    axes.pcolormesh(t_nm, z_nm - floor_nm, size.T, cmap="magma", rasterized=True)
    widths_nm = {strip.mask: strip.width_nm for strip in strips}
    white: dict[str, Any] = {"lw": 0.6, "color": "white"}
    for place in range(len(stack.layers))[stack.core]:
        layer, low_nm = stack.layers[place], stack.faces_nm[place] - floor_nm
        if layer.mask in widths_nm:
            axes.add_patch(
                Polygon(_trapezoid(layer, widths_nm[layer.mask], low_nm), fill=False, **white)
            )
        elif not layer.mask and layer.material != stack.cladding:
            for height_nm in (low_nm, low_nm + layer.thickness_nm):
                axes.axhline(height_nm, **white)
    is_lit = size > 0.08 * size.max()
    half_nm = max(abs(t_nm[:-1][is_lit.any(axis=1)]).max(), 0.7 * max(widths_nm.values()))
    low_nm, high_nm = z_nm[:-1][is_lit.any(axis=0)][[0, -1]] - floor_nm
    axes.set(
        xlim=(-half_nm, half_nm), ylim=(low_nm, high_nm), xlabel="Across (nm)", ylabel="z (nm)"
    )
    axes.set_aspect("equal")
    axes.grid(False)


def _trapezoid(layer: Layer, width_nm: float, low_nm: float) -> list[tuple[float, float]]:
    foot_nm, top_nm = (max(0, width_nm / 2 + layer.wall_offset_nm(share)) for share in (0, 1))
    high_nm = low_nm + layer.thickness_nm
    return [(-foot_nm, low_nm), (foot_nm, low_nm), (top_nm, high_nm), (-top_nm, high_nm)]
