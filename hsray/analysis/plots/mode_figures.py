"""A process's cross-section, and the modes of a guide in it."""

from collections.abc import Sequence
from itertools import pairwise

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

_CORE_COLORS = [style.INK, style.BLUE, style.GREEN, style.PURPLE]
_CLADDING_COLOR = "#dfe8f1"
_AIR_COLOR = "white"
# Each half-space is drawn this share of the core's height, and no layer outside the core thicker.
_OUTER_SHARE = 0.55
# The picture of a mode is cropped to where |E| is above this share of its peak.
_LIT_SHARE = 0.08
_CURVE_LABELS = {
    "effective_index": "Effective index",
    "group_index": "Group index",
    "te_fraction": "TE fraction",
}


@style.styled()
def cross_section_figure(process: Process, title: str, width_nm: float) -> Figure:
    """Draw the layers of a process, with a guide on every mask.

    Args:
        process: The process to draw.
        title: The text above the picture.
        width_nm: The guide's width as drawn. Each mask that another stands on is drawn wider.

    Returns:
        The figure. Thick layers outside the core are not to scale, and say so.
    """
    stack = process.stack
    widths_nm = dict.fromkeys(stack.masks, width_nm)
    for upper_mask, lower_mask, _, kind in reversed(process.relations):
        if kind == "support":
            widths_nm[lower_mask] = widths_nm[upper_mask] + width_nm
    half_width_nm = 0.5 * max(widths_nm.values()) + 0.7 * width_nm
    outer_nm = _OUTER_SHARE * 2 * stack.faces_nm[stack.core.stop]
    faces_nm = _drawn_faces_nm(stack, outer_nm)
    figure, axes = style.one_panel(height_in=3.6)

    def label(height_nm: float, text: str) -> None:
        """Write a text at the right of the picture, with a line to this height."""
        axes.annotate(
            text,
            xy=(half_width_nm, height_nm),
            xytext=(14, 0),
            textcoords="offset points",
            va="center",
            arrowprops={"arrowstyle": "-", "color": style.GRAY, "lw": 0.7},
        )

    axes.axhspan(0, faces_nm[-1] + outer_nm, color=_material_color(stack, stack.cladding), lw=0)
    axes.axhspan(-outer_nm, 0, color=_material_color(stack, stack.substrate), lw=0)
    label(faces_nm[-1] + 0.6 * outer_nm, f"Cladding: {stack.cladding}")
    label(-outer_nm / 2, f"Substrate: {stack.substrate}")
    for layer, (low_nm, high_nm) in zip(stack.layers, pairwise(faces_nm), strict=True):
        color = _material_color(stack, layer.material)
        if layer.mask:
            corners_nm = _trapezoid(layer, widths_nm[layer.mask], low_nm)
            axes.add_patch(Polygon(corners_nm, fc=color, lw=0))
        else:
            axes.axhspan(low_nm, high_nm, color=color, lw=0)
        label((low_nm + high_nm) / 2, _layer_text(process, layer, drawn_nm=high_nm - low_nm))

    arrow_nm = faces_nm[stack.patterned[-1] + 1] + 0.25 * outer_nm
    arrow = {"arrowstyle": "<->", "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (-width_nm / 2, arrow_nm), (width_nm / 2, arrow_nm), arrowprops=arrow)
    axes.text(0, arrow_nm, f"{width_nm:g} nm as drawn", ha="center", va="bottom")
    axes.set(
        xlim=(-half_width_nm, half_width_nm), ylim=(-outer_nm, faces_nm[-1] + outer_nm), title=title
    )
    axes.set_aspect("equal", anchor="W")
    axes.set_axis_off()
    return figure


def _drawn_faces_nm(stack: Stack, outer_nm: float) -> np.ndarray:
    """Return the faces' heights above the substrate, with outer layers cut down to `outer_nm`."""
    thicknesses_nm = []
    for place, layer in enumerate(stack.layers):
        if stack.core.start <= place < stack.core.stop:
            thicknesses_nm.append(layer.thickness_nm)
        else:
            thicknesses_nm.append(min(layer.thickness_nm, outer_nm))
    return np.cumsum([0, *thicknesses_nm])


def _material_color(stack: Stack, material: Material) -> str:
    """Return a pale colour for air or a cladding, and a strong one for each core material."""
    index = material.index_at(1550)
    is_patterned = any(stack.layers[place].material == material for place in stack.patterned)
    if index < 1.01 and not is_patterned:
        return _AIR_COLOR
    if index < 1.8 and not is_patterned:
        return _CLADDING_COLOR
    colored_layers = [*stack.layers[stack.core], stack.layers[0]]
    materials = list(dict.fromkeys(layer.material for layer in colored_layers))
    if material in materials:
        return _CORE_COLORS[materials.index(material) % len(_CORE_COLORS)]
    return style.GRAY


def _layer_text(process: Process, layer: Layer, drawn_nm: float) -> str:
    """Describe a layer that is drawn `drawn_nm` thick."""
    text = f"{layer.thickness_nm:g} nm of {layer.material}"
    if drawn_nm < layer.thickness_nm - 1e-6:
        text += " (not to scale)"
    if layer.mask:
        text += f", mask '{layer.mask}' on {process.mask_layers[layer.mask]}"
        if layer.wall_deg:
            text += f", walls at {layer.wall_deg:g}°"
    return text


@style.styled()
def mode_figure(
    process: Process,
    strips: Sequence[Guide],
    table: pd.DataFrame,
    fields: Sequence[tuple[Section, Mode]],
) -> Figure:
    """Draw the modes of a table's last point, under the table's curves if it has several points.

    Args:
        process: The process that the guide is made in.
        strips: The guide of the last point, as a strip on each mask.
        table: What `hsray.modes` returns. A point is one width at one wavelength.
        fields: The cross-section and the mode of each of the last point's rows.

    Returns:
        The figure. Its heights start at the foot of the lowest film.
    """
    swept = [key for key in ("width_nm", "wavelength_nm") if table[key].nunique() > 1]
    rows, columns = style.grid_shape(len(fields))
    height_in = 2.6 * rows
    if swept:
        height_in += 3
    figure = style.StyledFigure(figsize=(style.WIDTH_IN, height_in), layout="constrained")
    if swept:
        curves_part, fields_part = figure.subfigures(2, 1, squeeze=False).flat
        _draw_mode_curves(curves_part.subplots(1, len(_CURVE_LABELS)), table, swept)
    else:
        (fields_part,) = figure.subfigures(1, 1, squeeze=False).flat

    last_rows = table.tail(len(fields))
    point = last_rows.iloc[0]
    title = f"|E| across a guide {point['width_nm']:g} nm wide, at {point['wavelength_nm']:g} nm"
    fields_part.suptitle(title, x=0.01, ha="left", size=9.5)
    panels = list(fields_part.subplots(rows, columns, squeeze=False).flat)
    for axes, row, (section, mode) in zip(panels, last_rows.itertuples(), fields, strict=False):
        _draw_mode_field(axes, process.stack, strips, section, mode)
        axes.set_title(f"{row.name}: index {row.effective_index:.4f}, {row.te_fraction:.0%} TE")
    style.hide(panels[len(fields) :])
    return figure


def _draw_mode_curves(panels: Sequence[Axes], table: pd.DataFrame, swept: list[str]) -> None:
    """Draw each mode against the first swept column, with a curve for each value of any other."""
    x_column, *other_columns = swept
    x_label = x_column.removesuffix("_nm").capitalize() + " (nm)"
    names = list(dict.fromkeys(table["name"]))
    for axes, (y_column, y_label) in zip(panels, _CURVE_LABELS.items(), strict=True):
        names_in_legend = set()
        for _, curve in table.groupby(["name", *other_columns], sort=False):
            name = curve["name"].iloc[0]
            number = names.index(name)
            (line,) = axes.plot(
                curve[x_column],
                curve[y_column],
                color=style.color(number),
                marker=style.marker(number),
                ms=3,
            )
            if name not in names_in_legend:
                line.set_label(name)
                names_in_legend.add(name)
        axes.set(xlabel=x_label, ylabel=y_label)
    panels[-1].legend()


def _draw_mode_field(
    axes: Axes, stack: Stack, strips: Sequence[Guide], section: Section, mode: Mode
) -> None:
    """Draw a mode's transverse |E| under the outline of the core, cropped to where it is lit."""
    magnitude = np.hypot(*mode.electric)
    t_nm = section.t.nodes_nm
    z_nm = section.z.nodes_nm
    if section.z_parity:
        # Only the half above the mirror was solved.
        magnitude = np.hstack([magnitude[:, ::-1], magnitude])
        z_nm = np.append(-z_nm[:0:-1], z_nm)
    lowest_film = stack.films[0]
    floor_nm = stack.faces_nm[lowest_film[0]]
    z_nm = z_nm - floor_nm
    axes.pcolormesh(t_nm, z_nm, magnitude.T, cmap="magma", rasterized=True)

    widths_nm = {strip.mask: strip.width_nm for strip in strips}
    for place in range(stack.core.start, stack.core.stop):
        layer = stack.layers[place]
        low_nm = stack.faces_nm[place] - floor_nm
        is_slab = not layer.mask and layer.material != stack.cladding
        if layer.mask in widths_nm:
            corners_nm = _trapezoid(layer, widths_nm[layer.mask], low_nm)
            axes.add_patch(Polygon(corners_nm, fill=False, lw=0.6, color="white"))
        elif is_slab:
            axes.axhline(low_nm, lw=0.6, color="white")
            axes.axhline(low_nm + layer.thickness_nm, lw=0.6, color="white")

    is_lit = magnitude > _LIT_SHARE * magnitude.max()
    lit_t_nm = t_nm[:-1][is_lit.any(axis=1)]
    lit_z_nm = z_nm[:-1][is_lit.any(axis=0)]
    half_width_nm = max(abs(lit_t_nm).max(), 0.7 * max(widths_nm.values()))
    axes.set(
        xlim=(-half_width_nm, half_width_nm),
        ylim=(lit_z_nm[0], lit_z_nm[-1]),
        xlabel="Across (nm)",
        ylabel="z (nm)",
    )
    axes.set_aspect("equal")
    axes.grid(False)


def _trapezoid(layer: Layer, width_nm: float, low_nm: float) -> list[tuple[float, float]]:
    """Return the corners of a centred strip in a layer whose foot is at the height `low_nm`."""
    half_foot_nm = max(0, width_nm / 2 + layer.wall_offset_nm(height_share=0))
    half_top_nm = max(0, width_nm / 2 + layer.wall_offset_nm(height_share=1))
    high_nm = low_nm + layer.thickness_nm
    return [
        (-half_foot_nm, low_nm),
        (half_foot_nm, low_nm),
        (half_top_nm, high_nm),
        (-half_top_nm, high_nm),
    ]
